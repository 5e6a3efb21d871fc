// shoal map: draws the mesh.
#include "cli/map.hpp"

#include <thread>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"

namespace shoal::cli {
namespace {

struct MapOptions : GlobalOptions {
    std::string format = "svg";
};

/// A leaf fetches the topology only when it is asked for it.
Result<Json> ask_topology(const FilePaths& paths) {
    constexpr int most_looks = 15;
    auto topology = ask(paths, "topology");
    if (!topology || !topology->value("partial", false)) return topology;
    for (int look = 0; look < most_looks; ++look) {
        const std::size_t known = topology->at("nodes").size();
        std::this_thread::sleep_for(300ms);
        topology = ask(paths, "topology");
        if (!topology || (known > 2 && topology->at("nodes").size() == known)) break;
    }
    return topology;
}

Result<> run_map(const MapOptions& options) {
    const auto topology = ask_topology(options.paths);
    if (!topology) return fail(topology);
    const MeshMap map = read_map(*topology);
    print(options.format == "svg" ? draw_svg(map) : options.format == "dot" ? draw_dot(map) : draw_netjson(map));
    return {};
}

}  // namespace

Command command::map() {
    const auto options = std::make_shared<MapOptions>();
    return {
        .name = "map",
        .summary = "Draw the mesh as this member sees it",
        .description =
            "Draws the mesh as this member sees it: the scope with its links, the drifters, and the landmarks of "
            "distant groups.",
        .parameters = {{.usage = "--format FORMAT",
                        .into = &options->format,
                        .help = "svg, dot or netjson (default: svg)",
                        .choices = {"svg", "dot", "netjson"}}},
        .run = run_with(options, run_map),
    };
}

}  // namespace shoal::cli
