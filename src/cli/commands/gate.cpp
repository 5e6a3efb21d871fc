// shoal gate: the key that keeps strangers from a reply.
#include "cli/authority_store.hpp"
#include "cli/commands.hpp"

namespace shoal::cli {
namespace {

Result<> run_gate_rotate(const FilePaths& paths) {
    return change_membership(paths, [](trust::Authority& authority) -> Result<std::string> {
        if (const auto rotated = authority.rotate_gate(); !rotated) return fail(rotated);
        const auto keys = authority.roster().gate_keys();
        return fmt::format(
            "Gate key {} is in use. Key {} is accepted until the next rotation, which shuts out every "
            "member and token that has only that one.",
            keys.front().number, keys.back().number);
    });
}

Command declare_gate_rotate() {
    return {
        .name = "rotate",
        .summary = "Issue a new gate key; the one before it stays valid",
        .description =
            "Issues a new gate key. That is a secret which all members share, and they do not answer anyone who lacks "
            "it. The previous key stays valid until the next rotation. No admin can do this.",
        .run = run_gate_rotate,
    };
}

}  // namespace

Command command::gate() {
    return {
        .name = "gate",
        .summary = "The key that keeps strangers from a reply",
        .subcommands = {declare_gate_rotate()},
    };
}

}  // namespace shoal::cli
