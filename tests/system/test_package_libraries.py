"""packaging/build refuses a package that needs more than RHEL 9 has. No network, and no root."""

import shutil
import subprocess
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[2]
WAITS = "#include <condition_variable>\n" \
        "int main() { std::mutex mutex; std::unique_lock lock(mutex); std::condition_variable().wait(lock); }"


def call(function, argument):
    script = f'source scripts/common.sh; source packaging/libraries.sh; {function} "$1"'
    return subprocess.run(["bash", "-c", script, "test", argument], cwd=SOURCE, capture_output=True, text=True)


def compile_to(file, code, *options):
    file.parent.mkdir(exist_ok=True)
    subprocess.run(["c++", "-xc++", "-", "-xnone", *options, "-o", file], input=code, text=True, check=True)
    return file


@pytest.mark.parametrize("library, allowed", [("mnl", True), ("ssl", True), ("crypto", True), ("sodium", False)])
def test_only_listed_libraries_pass(tmp_path, library, allowed):
    compile_to(tmp_path / "program", "int main() {}", "-Wl,--no-as-needed", f"-l{library}")
    result = call("check_libraries", tmp_path)
    assert (result.returncode == 0) == allowed
    assert (f"/program needs lib{library}.so" in result.stderr) != allowed


@pytest.mark.parametrize("version, allowed", [
    ("LIBSYSTEMD_250", True), ("LIBSYSTEMD_99", True), ("LIBSYSTEMD_251", False), ("LIBSYSTEMD_250.1", False),
    ("LIBSYSTEMD_1000", False), ("LIBSYSTEMD_PRIVATE", False), ("LIBSYSTEMD_ABI_1", False), ("GLIBC_2.2", False)])
def test_only_listed_symbol_versions_pass(tmp_path, version, allowed):
    (tmp_path / "versions").write_text(f"{version} {{ global: *; }};")
    library = compile_to(tmp_path / "library.so", "void novelty() {}", "-shared", "-Wl,-soname,libsystemd.so.0",
                         f"-Wl,--version-script={tmp_path / 'versions'}")
    program = compile_to(tmp_path / "package" / "program", "void novelty(); int main() { novelty(); }", library)
    result = call("check_libraries", program.parent)
    assert (result.returncode == 0) == allowed
    assert (f"needs libsystemd.so.0 with {version}," in result.stderr and "for novelty()" in result.stderr) != allowed


def test_waiting_on_a_condition_passes_only_in_a_portable_build(tmp_path):
    compile_to(tmp_path / "program", WAITS)
    result = call("check_libraries", tmp_path)
    assert result.returncode != 0 and "GLIBCXX_3.4.30" in result.stderr and "condition_variable::wait" in result.stderr
    compile_to(tmp_path / "program", WAITS, "-include", SOURCE / "cmake" / "symbol_versions.hpp")
    assert "condition_variable" not in call("check_libraries", tmp_path).stderr


def test_a_package_without_a_program_fails(tmp_path):
    (tmp_path / "README").write_text("text")
    result = call("check_libraries", tmp_path)
    assert result.returncode != 0 and "no program" in result.stderr


@pytest.mark.skipif(not shutil.which("rpmbuild"), reason="rpmbuild is missing")
@pytest.mark.parametrize("requirement, payload, refused", [
    ("libssl.so.3()(64bit), libc.so.6(GLIBC_2.34)(64bit), /bin/sh", "gzdio", None),
    ("libc.so.6(GLIBC_2.36)(64bit)", "gzdio", "GLIBC_2.36"), ("libsodium.so.23()(64bit)", "gzdio", "libsodium"),
    ("/usr/bin/python3", "gzdio", "python3"), ("/bin/sh", "lzdio", "PayloadIsLzma")])
def test_an_rpm_may_require_only_what_is_listed(tmp_path, requirement, payload, refused):
    (tmp_path / "spec").write_text(f"Name: sample\nVersion: 1\nRelease: 1\nSummary: -\nLicense: MIT\n"
                                   f"Requires: {requirement}\n%description\n%files\n")
    subprocess.run(["rpmbuild", "--quiet", "--define", f"_topdir {tmp_path}", "--define", f"_dbpath {tmp_path}",
                    "--define", f"_binary_payload w6.{payload}", "-bb", tmp_path / "spec"], check=True)
    result = call("check_rpm", next(tmp_path.glob("RPMS/*/*.rpm")))
    assert (result.returncode != 0 and refused in result.stderr) if refused else result.returncode == 0


@pytest.mark.skipif(not shutil.which("dpkg-query"), reason="the notices come from Debian's packages")
def test_the_notices_are_those_of_the_libraries_that_are_built_in(tmp_path):
    assert call("copy_notices", tmp_path).returncode == 0
    notices = {file.stem: file.read_text() for file in tmp_path.iterdir()}
    assert "Boost Software License - Version 1.0" in notices["libboost"] and "DEALINGS IN THE" in notices["libboost"]
    assert "libsodium" in notices and not {"libssl", "libmnl", "libgcrypt20"} & notices.keys()
