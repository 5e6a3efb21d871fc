// A node with no links, behind the control protocol.
#pragma once

#include "shoal/daemon/control.hpp"
#include "support/founder.hpp"

namespace shoal::test {

/// The member "alice", whose roster also holds "bob".
class LoneMember : mesh::Host, daemon::ControlHost {
public:
    LoneMember() { founder.admit("bob"); }

    /// Sends a request. Its reply is added to `replies`, now or later.
    void send(std::string_view request, bool privileged = false) {
        control_.handle(node_, now_, request, privileged,
                        [this](std::string line) { replies.push_back(std::move(line)); });
    }

    void write_tun(ByteView packet) {
        Bytes buffer = Writer().zeros(packet_headroom).bytes(packet).zeros(packet_tailroom).take();
        node_.handle_packets(now_, std::array{MutableBytes(buffer).subspan(packet_headroom, packet.size())});
        output_.clear();
    }

    void pass(Duration span) {
        const Time end = now_ + span;
        for (; node_.deadline() <= end; output_.clear()) {
            now_ = std::max(now_, node_.deadline());
            node_.handle_timeout(now_);
        }
        now_ = end;
    }

    Founder founder;
    std::vector<std::string> replies;
    std::vector<std::string> changes;  ///< What the control protocol has asked the daemon to do.

private:
    void log(Severity /*severity*/, std::string_view /*line*/) override {}
    void roster_changed() override {}
    void contacts_changed() override {}
    void join_requested(const mesh::JoinOrigin& /*origin*/, ByteView /*request*/) override {}
    void remotes_changed() override {}
    void steering_changed() override {}
    void forward_dns(std::uint32_t /*id*/, ByteView /*query*/, const mesh::Upstream& /*upstream*/) override {}
    void traced(std::uint32_t id, const mesh::Trace& trace) override { control_.traced(id, trace); }
    void surveyed() override { control_.surveyed(node_, Time()); }

    daemon::Facts facts() override { return {.warnings = {"a \"quoted\"\nand \xff broken warning"}}; }
    void reload(std::function<void(const Result<std::vector<std::string>>&)> done) override {
        changes.emplace_back("reload");
        done(std::vector<std::string>{"port"});
    }
    void reload_roster(std::function<void(const Result<>&)> done) override {
        changes.emplace_back("sync");
        done({});
    }
    Result<> pause_exit(Duration /*longest*/) override {
        changes.emplace_back("portal");
        return {};
    }
    void stop() override { changes.emplace_back("stop"); }

    trust::Identity identity_ = founder.admit("alice");
    Time now_{};
    mesh::Output output_;
    mesh::Node node_{identity_, founder.authority.roster(), {}, *this, founder.random, output_, now_};
    daemon::Control control_{*this, founder.roster(), identity_.signing.public_key()};
};

}  // namespace shoal::test
