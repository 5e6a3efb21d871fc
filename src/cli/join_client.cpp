#include "cli/join_client.hpp"

#include <set>

#include "cli/console.hpp"
#include "cli/knocker.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

/// After the answer, for the look-ups and the other replies that show which ways in are worth keeping.
constexpr Duration last_replies = 300ms;

std::vector<WayIn> parse_ways(const trust::Token& token) {
    std::vector<WayIn> ways;
    for (const std::string& text : token.ways_in) {
        if (auto way = WayIn::parse(text, token.port)) {
            ways.push_back(std::move(*way));
        } else {
            note("warning: cannot try {}: {}", printable(text), way.error().message);
        }
    }
    return ways;
}

class JoinClient {
public:
    JoinClient(const trust::Token& token, const trust::Identity& identity, const Bytes& request,
               const std::optional<HttpProxy>& proxy, transport::Sockets::Ports ports)
        : token_(token),
          identity_(identity),
          has_proxy_(proxy.has_value()),
          knocker_(std::move(ports), {.gate = token.gate,
                                      .inviter = token.inviter,
                                      .request = [request] { return request; },
                                      .replied = std::bind_front(&JoinClient::hear, this),
                                      .ways = ways_,
                                      .proxy = proxy,
                                      .lan_port = token.port,
                                      .answer_dials = token.dialled_port != 0}) {}

    Result<Admitted> run(Duration timeout) {
        knocker_.run_until(timeout, [this] { return outcome_.has_value(); });
        if (outcome_ && *outcome_)
            knocker_.run_until(last_replies, [this] { return heard_at_ && !knocker_.resolver().resolving(); });
        for (const WayIn& way : ways_) {
            const std::string problem = knocker_.resolver().problem(way.place.host);
            if (!problem.empty() && !by_proxy_) note("warning: cannot try {}: {}", to_string(way), problem);
        }
        if (!outcome_) return explain_silence();
        if (!*outcome_) return fail(*outcome_);
        return Admitted{**outcome_, ways_to_keep(), by_proxy_};
    }

private:
    void hear(const Path& from, ByteView answer) {
        last_heard_ = from;
        if (!from.remote.ip.is_link_local() && (!outcome_ || !heard_at_)) heard_at_ = from;
        if (outcome_) return;
        outcome_ = trust::open_join_answer(token_, identity_, answer);
        by_proxy_ = outcome_ && knocker_.streams().is_proxied(from);
    }

    [[nodiscard]] bool has_replied(std::size_t way) const {
        return std::ranges::any_of(knocker_.attempts(),
                                   [way](const auto& attempt) { return attempt.way == way && attempt.replied; });
    }

    [[nodiscard]] std::vector<std::string> ways_to_keep() const {
        const std::vector<mesh::ConfiguredPeer> peers = knocker_.resolver().peers();
        // Names are always kept, as they may resolve on another network. The addresses that they give need not be.
        std::vector<std::string> kept;
        std::set<Endpoint> named;
        // An inviter that had to dial cannot be dialled.
        bool served = token_.dialled_port != 0;
        for (std::size_t way = 0; way < peers.size(); ++way) {
            if (peers[way].web.host().empty()) continue;
            kept.push_back(peers[way].name);
            served = served || has_replied(way);
            if (!peers[way].transport) named.insert(peers[way].endpoints.begin(), peers[way].endpoints.end());
        }
        std::vector<std::size_t> lasting;
        std::vector<std::size_t> local;
        for (std::size_t way = 0; way < peers.size(); ++way) {
            if (!peers[way].web.host().empty() || named.contains(peers[way].endpoints.front())) continue;
            (peers[way].transport || !peers[way].endpoints.front().ip.is_private() ? lasting : local).push_back(way);
        }

        const auto replied = [this](std::size_t way) { return has_replied(way); };
        served = served || std::ranges::any_of(lasting, replied);
        for (const std::size_t way : lasting) {
            if (!served || replied(way)) kept.push_back(peers[way].name);
        }
        if (served) return kept;

        // It has joined on a LAN, and keeps the private address that has replied. A link-local one cannot be kept.
        if (const auto way = std::ranges::find_if(local, replied); way != local.end()) {
            kept.push_back(peers[*way].name);
        } else if (heard_at_) {
            kept.push_back(to_string(heard_at_->remote));
        } else {
            for (const std::size_t untried : local) kept.push_back(peers[untried].name);
        }
        return kept;
    }

    /// What a web server or a proxy has said, as lines of their own.
    [[nodiscard]] std::string explain_websockets() {
        std::set<std::string> causes;
        for (const Knocker::Attempt& attempt : knocker_.attempts()) {
            if (ways_[attempt.way].transport == Transport::wss) causes.insert(knocker_.streams().failure(attempt.path));
        }
        causes.insert(knocker_.streams().proxy_problem());
        causes.erase("");
        std::string lines;
        for (const std::string& cause : causes) lines += fmt::format("\nBy WebSocket: {}.", printable(cause, 400));
        if (lines.empty() && !has_proxy_)
            lines =
                "\nIf this network lets only the web out, the inviter needs tcp.listen_443. If it has a proxy, first "
                "run \"shoal set tcp.proxy http://HOST:PORT\" here.";
        return lines;
    }

    [[nodiscard]] std::unexpected<Error> explain_silence() {
        if (last_heard_) {
            return fail(
                "a member answered at {}, but the inviter is offline; try again with the same token when it is "
                "connected",
                last_heard_->name.host().empty() ? to_string(last_heard_->remote)
                                                 : std::string(last_heard_->name.host()));
        }
        if (token_.dialled_port != 0) {
            return fail(
                "the inviter's dials have not come in: open UDP port {} to this machine, see that the inviter is "
                "online and that its \"shoal status\" names the right address, and try again with the same token",
                token_.dialled_port);
        }
        constexpr std::string_view other_way_round =
            R"(If this machine can be dialled and the inviter cannot, ask for a token made with "shoal invite NAME --at )"
            R"(HOST", where HOST is this machine's address.)";
        if (token_.ways_in.empty()) {
            return fail(
                "no member answered on this network, and the token names no other way in: the inviter is "
                "offline or elsewhere; ask for a token made with --endpoint.\n{}",
                other_way_round);
        }
        return fail(
            "no member answered at {} or on this network: the inviter is offline, or port {} is blocked; try "
            "again with the same token, or ask for one made with --endpoint.\n{}{}",
            printable(joined(token_.ways_in)), token_.port, other_way_round, explain_websockets());
    }

    const trust::Token& token_;
    const trust::Identity& identity_;
    bool has_proxy_;
    std::vector<WayIn> ways_ = parse_ways(token_);
    Knocker knocker_;
    std::optional<Path> last_heard_;
    std::optional<Path> heard_at_;  ///< The same, of the paths that can be stored.
    std::optional<Result<trust::Roster>> outcome_;
    bool by_proxy_ = false;
};

}  // namespace

Result<Admitted> knock(const trust::Token& token, const trust::Identity& identity,
                       const std::optional<HttpProxy>& proxy, std::chrono::seconds timeout) {
    const auto request = trust::encode_join_request(token, identity);
    auto ports = request ? transport::Sockets::Ports::open(token.dialled_port, 0) : fail(request);
    if (!ports) return fail(ports);
    return JoinClient(token, identity, *request, proxy, std::move(*ports)).run(timeout);
}

}  // namespace shoal::cli
