#include "shoal/os/worker.hpp"

#include <pthread.h>

#include <boost/asio/thread_pool.hpp>
#include <deque>
#include <future>
#include <mutex>
#include <thread>

#include "shoal/os/asio.hpp"
#include "shoal/os/process.hpp"

namespace shoal::os {

struct Thread::Pool {
    asio::thread_pool threads{1};
};

Thread::Thread(std::string name) : name_(std::move(name)) {}

Thread::~Thread() = default;

void Thread::abandon() {
    if (!pool_) return;
    pool_->threads.stop();
    std::thread([joined = std::move(pool_)] {}).detach();
}

void Thread::post(std::move_only_function<void()> job) {
    if (!pool_) {
        const BlockedSignals inherited;
        pool_ = std::make_unique<Pool>();
        asio::post(pool_->threads, [name = name_] { pthread_setname_np(pthread_self(), name.c_str()); });
    }
    asio::post(pool_->threads, std::move(job));
}

struct Worker::Results {
    void hand_over_first() {
        std::future<Completion> first = std::move(awaited.front());
        awaited.pop_front();
        first.get()();
    }

    std::deque<std::future<Completion>> awaited;  ///< Only the loop's thread touches these.
    std::mutex mutex;
    Loop* loop = nullptr;  ///< Null once the worker has gone, as then the loop may have too.
};

Worker::Worker(Loop& loop, std::string name) : results_(std::make_shared<Results>()), thread_(std::move(name)) {
    results_->loop = &loop;
}

Worker::~Worker() {
    if (pending() > 0) thread_.abandon();
    results_->awaited.clear();
    const std::scoped_lock lock(results_->mutex);
    results_->loop = nullptr;
}

void Worker::run(std::move_only_function<void()> job) {
    submit([job = std::move(job)]() mutable -> Completion {
        job();
        return [] {};
    });
}

void Worker::submit(std::move_only_function<Completion()> job) {
    // A future keeps its task, and the job may hold secrets or descriptors.
    std::packaged_task<Completion()> task([job = std::move(job)]() mutable { return std::exchange(job, nullptr)(); });
    results_->awaited.push_back(task.get_future());
    thread_.post([task = std::move(task), results = results_]() mutable {
        task();
        const std::scoped_lock lock(results->mutex);
        if (results->loop == nullptr) return;
        asio::post(*results->loop, [results] {
            // `drain` may have taken it.
            if (!results->awaited.empty() && results->awaited.front().wait_for(0s) == std::future_status::ready)
                results->hand_over_first();
        });
    });
}

void Worker::drain() {
    while (pending() > 0) results_->hand_over_first();
}

std::size_t Worker::pending() const {
    return results_->awaited.size();
}

}  // namespace shoal::os
