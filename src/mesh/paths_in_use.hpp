// Which paths the links run over, or keep as spare streams, so that the daemon can close every other connection.
#pragma once

#include <set>
#include <vector>

#include "shoal/link/path_chooser.hpp"

namespace shoal::mesh {

class PathsInUse {
public:
    /// One link's. It must not outlive the table.
    class Share {
    public:
        explicit Share(PathsInUse& table) : all_(table.paths_) {}
        Share(Share&&) = delete;
        ~Share() { clear(); }

        void update(const link::PathChooser& paths) {
            if (std::exchange(generation_, paths.generation()) == paths.generation() && !own_.empty()) return;
            clear();
            own_.push_back(all_.insert(key(paths.active())));
            for (const auto& spare : paths.spares()) {
                if (spare.path.is_stream()) own_.push_back(all_.insert(key(spare.path)));
            }
        }

        void clear() {
            for (const auto place : own_) all_.erase(place);
            own_.clear();
        }

    private:
        std::multiset<Path>& all_;
        std::vector<std::multiset<Path>::iterator> own_;
        std::uint32_t generation_ = 0;
    };

    [[nodiscard]] bool contains(const Path& path) const { return paths_.contains(key(path)); }

private:
    static Path key(const Path& path) { return {path.remote, Ip{}, 0, path.transport, path.origin, path.name}; }

    std::multiset<Path> paths_;
};

}  // namespace shoal::mesh
