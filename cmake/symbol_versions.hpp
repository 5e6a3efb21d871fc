// Comes before every source under SHOAL_PORTABLE, so that the programs start with RHEL 9's libstdc++, from GCC 11.
#pragma once

// GCC 12 gave std::condition_variable::wait a new version, which differs only in letting a thread be cancelled in it.
// Shoal cancels no thread. std::condition_variable_any and libraries' headers call it too.
asm(".symver _ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE,"
    "_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE@GLIBCXX_3.4.11");
