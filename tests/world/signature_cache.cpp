// In a world, hundreds of nodes check the same signature. The linker sends their calls here (see --wrap in
// CMakeLists.txt), and libsodium is asked once about each good one.
#include <string>
#include <unordered_set>

// NOLINTBEGIN(bugprone-reserved-identifier): the linker dictates these names.
extern "C" int __real_crypto_sign_verify_detached(const char* signature, const char* message, unsigned long long size,
                                                  const char* key);

extern "C" int __wrap_crypto_sign_verify_detached(const char* signature, const char* message, unsigned long long size,
                                                  const char* key) {
    static std::unordered_set<std::string> good;
    if (good.size() > 200'000) good.clear();
    std::string question = std::string(signature, 64).append(key, 32).append(message, size);
    if (good.contains(question)) return 0;
    const int verdict = __real_crypto_sign_verify_detached(signature, message, size, key);
    if (verdict == 0) good.insert(std::move(question));
    return verdict;
}
// NOLINTEND(bugprone-reserved-identifier)
