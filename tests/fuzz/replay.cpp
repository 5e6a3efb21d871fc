// Runs a fuzz target once on each file that is named, where there is no libFuzzer to do it.
#include <cstdint>
#include <cstdio>
#include <fstream>
#include <iterator>
#include <span>
#include <vector>

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);

int main(int argc, char** argv) {
    const auto paths = std::span(argv, static_cast<std::size_t>(argc)).subspan(1);
    if (paths.empty()) {
        std::fputs("there are no inputs to replay\n", stderr);
        return 2;
    }
    for (const char* path : paths) {
        std::ifstream file(path, std::ios::binary);
        if (!file) {
            std::perror(path);
            return 1;
        }
        const std::vector<std::uint8_t> input(std::istreambuf_iterator<char>(file), {});
        std::puts(path);
        std::fflush(stdout);
        LLVMFuzzerTestOneInput(input.data(), input.size());
    }
    return 0;
}
