#include "base/thread_pool.hpp"

#include <algorithm>
#include <system_error>
#include <utility>

namespace pfcore {
namespace {

constexpr std::chrono::milliseconds kPollInterval{50};

/// Thrown to unwind a task after another has failed. It never reaches the pool's caller.
struct Abandoned : std::exception {};

}  // namespace

ThreadPool::ThreadPool(int threads, std::function<void()> interrupt)
    : size_(std::max(1, threads)), interrupt_(std::move(interrupt)) {}

ThreadPool::~ThreadPool() {
  {
    const std::scoped_lock lock(mutex_);
    closing_ = true;
  }
  wake_.notify_all();
  for (std::thread& helper : helpers_) helper.join();
}

void ThreadPool::for_each(int count, const Task& task) {
  try {
    for (int worker = static_cast<int>(helpers_.size()) + 1; worker < std::min(size_, count);
         ++worker) {
      helpers_.emplace_back([this, worker] { serve(worker); });
    }
  } catch (const std::system_error&) {
    size_ = static_cast<int>(helpers_.size()) + 1;  // Results do not depend on the count.
  }

  std::unique_lock lock(mutex_);
  task_ = &task;
  count_ = count;
  next_ = 0;
  lock.unlock();
  if (count > 1) wake_.notify_all();
  drain(0);

  lock.lock();
  while (!idle_.wait_for(lock, kPollInterval, [this] { return busy_ == 0; })) {
    lock.unlock();
    try {
      poll();
    } catch (...) {
      fail(std::current_exception());
    }
    lock.lock();
  }
  task_ = nullptr;
  failed_ = false;
  if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
}

void ThreadPool::poll() {
  if (failed_.load(std::memory_order_relaxed)) throw Abandoned();
  if (!interrupt_ || std::this_thread::get_id() != owner_) return;
  const auto now = std::chrono::steady_clock::now();
  if (now - last_poll_ < kPollInterval) return;
  last_poll_ = now;
  interrupt_();
}

void ThreadPool::serve(int worker) {
  std::unique_lock lock(mutex_);
  while (true) {
    wake_.wait(lock, [this] { return closing_ || (task_ && !failed_ && next_ < count_); });
    if (closing_) return;
    ++busy_;
    lock.unlock();
    drain(worker);
    lock.lock();
    if (--busy_ == 0) idle_.notify_one();
  }
}

void ThreadPool::drain(int worker) {
  try {
    for (int index = next_++; index < count_; index = next_++) {
      poll();
      (*task_)(index, worker);
    }
  } catch (...) {
    fail(std::current_exception());
  }
}

void ThreadPool::fail(std::exception_ptr error) {
  const std::scoped_lock lock(mutex_);
  if (!error_) error_ = std::move(error);
  failed_ = true;
}

}  // namespace pfcore
