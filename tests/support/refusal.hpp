#pragma once

#include <gtest/gtest.h>

#include "shoal/base/error.hpp"

namespace shoal::test {

template <typename T>
testing::AssertionResult is_refusal(const Result<T>& result, std::string_view words) {
    if (result) return testing::AssertionFailure() << "it succeeded";
    if (result.error().message.contains(words)) return testing::AssertionSuccess();
    return testing::AssertionFailure() << "it said: " << result.error().message;
}

}  // namespace shoal::test

/// Expects a failed Result whose message holds these words.
#define EXPECT_REFUSED(result, words) EXPECT_TRUE(shoal::test::is_refusal(result, words))
