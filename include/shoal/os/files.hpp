// Whole files, written so that a crash or a full disk leaves the old contents or the new. Errors name the file.
#pragma once

#include <filesystem>
#include <optional>

#include "shoal/base/bytes.hpp"
#include "shoal/base/error.hpp"
#include "shoal/os/descriptor.hpp"

namespace shoal::os {

/// Who may read. It holds whatever the umask.
enum class Access : std::uint8_t { owner, everyone };

/// Ten times a roster of 100,000 members.
inline constexpr std::size_t max_file_size = std::size_t{256} << 20U;

/// Nothing if there is no such file.
Result<std::optional<Bytes>> read_file(const std::filesystem::path& path, std::size_t limit = max_file_size);

/// False too if a folder on the way may not be searched.
bool exists(const std::filesystem::path& path);

/// Each of these is on the disk when it returns. Two writers of one path must hold a lock in common.
Result<> replace_file(const std::filesystem::path& path, ByteView contents, Access access);
/// Fails if the path exists, and leaves it alone.
Result<> create_file(const std::filesystem::path& path, ByteView contents, Access access);
/// It is no failure if there was none.
Result<> remove_file(const std::filesystem::path& path);
/// Makes the folder and those above it, which are open to everyone. One that exists keeps its mode.
Result<> make_directories(const std::filesystem::path& path, Access access);

/// An exclusive lock on a file, made if need be. It lasts as long as the descriptor, so never outlives the process.
/// Nothing if another holds it.
Result<std::optional<Descriptor>> try_lock_file(const std::filesystem::path& path);

}  // namespace shoal::os
