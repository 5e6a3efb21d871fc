#include "shoal/os/files.hpp"

#include <gtest/gtest.h>
#include <sys/stat.h>

#include "support/scratch.hpp"

namespace shoal::os {
namespace {

std::string contents_of(const std::filesystem::path& path) {
    return std::string(as_text(read_file(path).value().value()));
}

unsigned mode_of(const std::filesystem::path& path) {
    return static_cast<unsigned>(std::filesystem::status(path).permissions());
}

TEST(Files, CreatingNeverOverwritesAndLeavesNoDraft) {
    const test::Scratch folder;
    ASSERT_TRUE(create_file(folder / "key", as_bytes("first"), Access::owner));
    const auto again = create_file(folder / "key", as_bytes("second"), Access::owner);
    ASSERT_FALSE(again);
    EXPECT_TRUE(again.error().message.contains("key already exists"));
    EXPECT_EQ(contents_of(folder / "key"), "first");
    EXPECT_EQ(std::distance(std::filesystem::directory_iterator(folder.path()), {}), 1);

    ASSERT_TRUE(replace_file(folder / "key", as_bytes("third"), Access::owner));
    EXPECT_EQ(contents_of(folder / "key"), "third");
}

TEST(Files, ModesHoldWhateverTheUmask) {
    const test::Scratch folder;
    const mode_t before = umask(077);
    EXPECT_TRUE(make_directories(folder / "a/b", Access::owner));
    EXPECT_TRUE(replace_file(folder / "open", {}, Access::everyone));
    umask(0);
    EXPECT_TRUE(replace_file(folder / "closed", {}, Access::owner));
    umask(before);
    EXPECT_EQ(mode_of(folder / "a"), 0755U);
    EXPECT_EQ(mode_of(folder / "a/b"), 0700U);
    EXPECT_EQ(mode_of(folder / "open"), 0644U);
    EXPECT_EQ(mode_of(folder / "closed"), 0600U);
}

TEST(Files, AMissingFileIsNotAnErrorButAnUnreadableOneIs) {
    const test::Scratch folder;
    EXPECT_FALSE(read_file(folder / "none").value());
    EXPECT_TRUE(remove_file(folder / "none"));
    EXPECT_TRUE(read_file(folder.path()).error().message.contains("Is a directory"));
    EXPECT_TRUE(read_file("/dev/zero", 100).error().message.contains("larger than 100 bytes"));
}

TEST(Files, ALockHasOneHolderAtATime) {
    const test::Scratch folder;
    {
        const auto held = try_lock_file(folder / "lock").value();
        ASSERT_TRUE(held);
        EXPECT_FALSE(try_lock_file(folder / "lock").value().has_value());
    }
    EXPECT_TRUE(try_lock_file(folder / "lock").value().has_value());
}

}  // namespace
}  // namespace shoal::os
