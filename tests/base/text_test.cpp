#include "shoal/base/text.hpp"

#include <gtest/gtest.h>

#include <array>

namespace shoal {
namespace {

using namespace std::string_view_literals;

std::string decoded(std::string_view contents) {
    const auto text = decode_text(as_bytes(contents));
    return text ? *text : "error: " + text.error().message;
}

TEST(Text, ReadsTheSameHoweverItWasSaved) {
    for (const std::string_view contents : {
             "a\né😀"sv,
             "\xef\xbb\xbf\x61\r\né😀"sv,
             "a\ré😀"sv,
             "\xff\xfe\x61\0\r\0\n\0\xe9\0\x3d\xd8\0\xde"sv,
             "\x61\0\n\0\xe9\0\x3d\xd8\0\xde"sv,
             "\xfe\xff\0\x61\0\n\0\xe9\xd8\x3d\xde\0"sv,
             "\0\x61\0\n\0\xe9\xd8\x3d\xde\0"sv,
         }) {
        EXPECT_EQ(decoded(contents), "a\né😀") << printable(contents);
    }
    EXPECT_EQ(decoded(""), "");
}

TEST(Text, NamesWhyItCannotBeRead) {
    EXPECT_TRUE(decoded("a\ncaf\xe9 ").contains("line 2 is not UTF-8 (byte 0xe9)"));
    EXPECT_TRUE(decoded("\xc0\xaf").contains("not UTF-8"));
    EXPECT_TRUE(decoded("\xed\xa0\x80").contains("not UTF-8"));
    EXPECT_TRUE(decoded("ab\0"sv).contains("zero byte"));
    EXPECT_TRUE(decoded("\xff\xfe\0\0a\0\0\0"sv).contains("UTF-32"));
    EXPECT_TRUE(decoded("\xff\xfe\x61").contains("middle of a character"));
    EXPECT_TRUE(decoded("\xff\xfe\x3d\xd8").contains("surrogate"));
}

TEST(Text, SuggestsOnlyNearWords) {
    constexpr std::array keys{"port"sv, "peers"sv, "interface"sv};
    EXPECT_EQ(did_you_mean("peer", keys), "; did you mean \"peers\"?");
    EXPECT_EQ(did_you_mean("PROT", keys), "; did you mean \"port\"?");
    EXPECT_EQ(did_you_mean("colour", keys), "");
}

TEST(Text, PrintableTextCannotSteerATerminal) {
    EXPECT_EQ(printable("é\x1b[2J\n\xff"), "é\\x1b[2J\\x0a\\xff");
    EXPECT_EQ(printable("\xe2\x80\xa8"), "\\xe2\\x80\\xa8");
    EXPECT_EQ(printable("abcdef", 3), "abc...");
}

}  // namespace
}  // namespace shoal
