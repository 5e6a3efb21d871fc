// The short numbers by which arriving frames name their session.
#pragma once

#include <memory>
#include <optional>
#include <unordered_map>

#include "shoal/base/address.hpp"
#include "shoal/base/random.hpp"

namespace shoal::link {

class SessionIndex {
public:
    /// Holds one number, and frees it when it goes.
    class Lease {
    public:
        Lease(SessionIndex& index, Random& random);
        Lease(Lease&& other) noexcept;
        Lease& operator=(Lease&&) = delete;
        ~Lease();

        [[nodiscard]] std::uint32_t number() const { return number_; }
        /// From now on `find` gives this peer.
        void bind(Address peer);

    private:
        SessionIndex* index_;
        std::uint32_t number_ = 0;
    };

    [[nodiscard]] std::optional<Address> find(std::uint32_t number) const {
        const auto found = peers_.find(number);
        return found == peers_.end() ? std::nullopt : found->second;
    }

private:
    std::unordered_map<std::uint32_t, std::optional<Address>> peers_;
};

}  // namespace shoal::link
