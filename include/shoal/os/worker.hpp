// Threads for whatever can block, so that the loop never waits for a disk, the kernel's locks or a name server.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "shoal/os/loop.hpp"

namespace shoal::os {

/// One of Asio's thread pools, with one thread, which starts with the first job. Jobs run in order.
/// Destroying it waits for the job that is running, and drops those behind it.
class Thread {
public:
    /// `name` is what `ps` shows.
    explicit Thread(std::string name);
    ~Thread();

    void post(std::move_only_function<void()> job);
    /// For a job that may be stuck for good: it is left to end by itself.
    void abandon();

private:
    struct Pool;

    std::string name_;
    std::unique_ptr<Pool> pool_;
};

/// Runs jobs on a thread, and hands their results back to the loop. All calls are made from the loop's thread.
///
/// It does not wait for a job when it is destroyed. So either a job owns all that it uses, or its owner calls `drain`
/// before it goes.
class Worker {
public:
    Worker(Loop& loop, std::string name);
    Worker(const Worker&) = delete;
    Worker& operator=(const Worker&) = delete;
    ~Worker();

    /// Calls `job()` on the thread, and then `done` with its result on the loop. What it throws is thrown there too.
    template <typename Job, typename Done>
    void run(Job job, Done done) {
        submit([job = std::move(job), done = std::move(done)]() mutable -> Completion {
            return [result = job(), done = std::move(done)]() mutable { done(std::move(result)); };
        });
    }

    /// For a job with no result.
    void run(std::move_only_function<void()> job);

    /// Blocks until every job is done and its result is handed over, those that the results start included.
    void drain();
    /// The jobs whose results have not been handed over.
    [[nodiscard]] std::size_t pending() const;

private:
    using Completion = std::move_only_function<void()>;
    struct Results;

    void submit(std::move_only_function<Completion()> job);

    std::shared_ptr<Results> results_;
    Thread thread_;
};

}  // namespace shoal::os
