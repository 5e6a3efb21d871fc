#include "cli/program.hpp"

#include <cstdlib>

#include "cli/commands.hpp"

namespace shoal::cli {
namespace {

std::vector<Command> declare(std::initializer_list<command::Declaration*> declarations) {
    std::vector<Command> commands;
    commands.reserve(declarations.size());
    for (command::Declaration* declaration : declarations) commands.push_back(declaration());
    return commands;
}

}  // namespace

Program::Program() {
    parameters = {
        {.usage = "--dir DIR",
         .into = &directory,
         .help = "Keep all files in this folder (or set SHOAL_DIR)",
         .details = "Keeps all files in `DIR`, and does not use systemd.",
         .not_empty = true},
        {.usage = "--mesh NAME",
         .into = &mesh,
         .help = "Or: choose one of several meshes on this machine",
         .details = "Uses one of several meshes on this machine, each with its own files, interface, port and domain.",
         .not_empty = true},
    };

    // The parser answers these two itself.
    const Command help{.name = "help",
                       .summary = "Describe the program, or a command",
                       .description = "Describes the program, or a command.",
                       .parameters = {{"[COMMAND]", &help_topic, "Such as invite"}}};
    const Command version{.name = "version", .summary = "Print the version", .description = "Prints the version."};

    namespace c = command;
    sections = {
        {"joining", "Joining", declare({c::init, c::invite, c::join, c::request, c::sign, c::rejoin, c::leave})},
        {"membership", "Membership",
         declare({c::invitations, c::withdraw, c::revoke, c::rename, c::move, c::subnet, c::gate, c::authority,
                  c::roster})},
        {"admins", "Membership", declare({c::admin, c::log, c::access})},
        {"running", "Running",
         declare({c::up, c::down, c::run, c::reload, c::check, c::set, c::unset, c::exit, c::portal})},
        {"seeing", "Seeing",
         declare(
             {c::status, c::members, c::routes, c::ip, c::hosts, c::ping, c::trace, c::map, c::doctor, c::metrics})},
        {"about", "About", {help, version}},
    };
}

Result<> Program::check_options() const {
    if (!directory.empty() && !mesh.empty()) return fail("give --dir or --mesh, not both");
    return {};
}

Result<FilePaths> Program::paths() const {
    const char* from_environment = mesh.empty() ? std::getenv("SHOAL_DIR") : nullptr;
    const std::string folder = directory.empty() && from_environment != nullptr ? from_environment : directory;
    return folder.empty() ? FilePaths::system(mesh) : FilePaths::in(folder);
}

}  // namespace shoal::cli
