#pragma once

#include <cstdlib>
#include <filesystem>
#include <string>

namespace shoal::test {

/// A new folder that goes with this object.
class Scratch {
public:
    Scratch() {
        std::string name = std::filesystem::temp_directory_path() / "shoal-test-XXXXXX";
        if (mkdtemp(name.data()) == nullptr) std::abort();
        path_ = name;
    }
    Scratch(const Scratch&) = delete;
    Scratch& operator=(const Scratch&) = delete;
    ~Scratch() {
        std::error_code ignored;
        std::filesystem::remove_all(path_, ignored);
    }

    [[nodiscard]] const std::filesystem::path& path() const { return path_; }
    std::filesystem::path operator/(std::string_view name) const { return path_ / name; }

private:
    std::filesystem::path path_;
};

}  // namespace shoal::test
