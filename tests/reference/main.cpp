// shoal-generate: rewrites the generated parts of this checkout's files. scripts/generate builds and runs it.
#include "cli/console.hpp"
#include "reference/pages.hpp"
#include "shoal/os/files.hpp"

namespace shoal::reference {
namespace {

Result<> rewrite_pages() {
    for (const Page& page : generate_pages()) {
        const auto text = page.update();
        if (!text) return fail(text);
        if (!*text) continue;
        if (auto written = os::replace_file(page.file, as_bytes(**text), os::Access::everyone); !written)
            return written;
        cli::note("Wrote {}", page.file.native());
    }
    return {};
}

}  // namespace
}  // namespace shoal::reference

int main() try {
    const auto done = shoal::reference::rewrite_pages();
    if (!done) shoal::cli::tell(done.error().message);
    return done ? 0 : 1;
} catch (const std::exception& error) {
    shoal::cli::tell(error.what());
    return 1;
}
