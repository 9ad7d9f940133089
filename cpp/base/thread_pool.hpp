// Parallel loops on the calling thread and its helpers, which an interrupt can stop.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace pfcore {

/// A pool lasts for one call into the core, so no thread is left to be lost in a fork.
class ThreadPool {
 public:
  using Task = std::function<void(int index, int worker)>;

  /// `interrupt` runs now and then on the calling thread, and throws to stop the work.
  explicit ThreadPool(int threads = 1, std::function<void()> interrupt = {});
  ~ThreadPool();
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;

  int size() const { return size_; }

  /// Calls `task` for each index below `count`, and rethrows the first exception. Does not nest.
  void for_each(int count, const Task& task);

  /// Long work calls this from any thread; it throws once the work should stop.
  void poll();

 private:
  void serve(int worker);
  void drain(int worker);
  void fail(std::exception_ptr error);

  int size_;
  std::function<void()> interrupt_;
  std::thread::id owner_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point last_poll_ = std::chrono::steady_clock::now();
  std::vector<std::thread> helpers_;

  std::mutex mutex_;
  std::condition_variable wake_;
  std::condition_variable idle_;
  const Task* task_ = nullptr;
  int count_ = 0;
  int busy_ = 0;
  bool closing_ = false;
  std::exception_ptr error_;
  std::atomic<int> next_{0};
  std::atomic<bool> failed_{false};
};

}  // namespace pfcore
