#include <gtest/gtest.h>

#include "reference/mdoc.hpp"
#include "reference/pages.hpp"

namespace shoal::reference {
namespace {

TEST(Reference, TheCommittedFilesAreUpToDate) {
    for (const Page& page : generate_pages()) {
        const auto update = page.update();
        ASSERT_TRUE(update) << update.error().message;
        EXPECT_FALSE(update->has_value()) << page.file << " is out of date; run scripts/generate, and commit it";
    }
}

TEST(Reference, OnlyTheLinesInsideARegionAreReplaced) {
    const auto filled = fill_regions("before\n<!-- BEGIN GENERATED keys -->\nold\n<!-- END GENERATED -->\nafter\n",
                                     {{"keys", "new\n"}});
    EXPECT_EQ(filled.value_or(""), "before\n<!-- BEGIN GENERATED keys -->\nnew\n<!-- END GENERATED -->\nafter\n");
}

TEST(Reference, ARegionThatIsMissingUnknownOrUnendedIsAnError) {
    const auto error_of = [](std::string_view text) {
        const auto filled = fill_regions(text, {{"a", ""}, {"b", ""}});
        return filled ? "none" : filled.error().message;
    };
    EXPECT_EQ(error_of("# BEGIN GENERATED a\n# END GENERATED\n"), R"(there is no line with "BEGIN GENERATED b")");
    EXPECT_EQ(error_of("# BEGIN GENERATED c\n"), R"(the region "c" is unknown, or is there twice)");
    EXPECT_EQ(error_of("# BEGIN GENERATED a\nprose\n# BEGIN GENERATED b\n# END GENERATED\n"),
              R"(the region "a" has no END GENERATED)");
}

TEST(Reference, MarkdownBecomesMdoc) {
    EXPECT_EQ(to_mdoc("Adds `NAME`, with `--force`. See [the guide](guide.md#a-b) or hosts(5). That is all."),
              "Adds\n.Ar name ,\nwith\n.Fl -force .\nSee the guide or\n.Xr hosts 5 .\nThat is all.\n");
    EXPECT_EQ(to_mdoc(R"(One. Two (`"[IPv6]:port"`). .three is in `/etc`)"),
              "One.\nTwo\n.Cm ( \\(dq[IPv6]:port\\(dq ) .\n\\&.three is in\n.Pa /etc\n");
}

}  // namespace
}  // namespace shoal::reference
