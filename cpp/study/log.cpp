#include "study/log.hpp"

#include <map>
#include <utility>

namespace pfcore {

using State = Evaluation::State;

Log::Log(const FunctionProblem& problem, Index most_bytes)
    : problem_(&problem),
      most_bytes_(most_bytes),
      width_(problem.traits.has_residuals ? 0 : 1),
      missing_{problem.bounds.clamp(Vector::Zero(problem.dim()))} {
  missing_.state = State::kRefused;
}

Id Log::add(Evaluation evaluation) {
  entries_.push_back(std::move(evaluation));
  note_state(end() - 1);
  return end() - 1;
}

void Log::note_state(Id id) {
  const Evaluation& entry = (*this)[id];
  numbers_ += entry.outputs.size();
  brought_ += entry.asked ? 0 : 1;
  if (entry.finished()) return;
  const Index values = entry.call == Call::kValue && entry.asked ? 1 : 0;
  charged_ += values;
  if (entry.state == State::kOut) {
    out_.insert(id);
  } else {
    queue_.push_back(id);
    queued_values_ += values;
  }
}

Ids Log::hand_out(Index count) {
  Ids ids;
  for (; !queue_.empty(); queue_.pop_front()) {
    Evaluation& entry = entries_[queue_.front() - first_];
    if (entry.call == Call::kValue && count-- <= 0) break;
    if (entry.call == Call::kValue) --queued_values_;
    entry.state = State::kOut;
    out_.insert(ids.emplace_back(queue_.front()));
  }
  return ids;
}

double Log::weigh(Evaluation& entry) const {
  const Loss& loss = problem_->loss;
  if (!whitening_.empty() || loss.robust())
    entry.whitened = loss.apply(whitening_.apply(entry.outputs));
  return problem_->objective().value(whitening_given_ || loss.robust() ? entry.whitened
                                                                       : entry.outputs);
}

void Log::complete(Id id, const Vector& outputs, double seconds, Index reason,
                   const Vector& others) {
  require(out_.count(id) > 0, "evaluation ", id, " is not out");
  Evaluation& entry = entries_[id - first_];
  const bool good = outputs.size() > 0 && outputs.allFinite();
  require(!good || entry.call != Call::kValue || problem_->has_limited(others),
          "an output that has limits is missing");
  if (good && entry.call == Call::kValue) {
    require(width_ == 0 || outputs.size() == width_, "fun returned ", outputs.size(),
            " values, after ", width_);
    width_ = outputs.size();
  }
  if (good) entry.outputs = outputs;
  if (good && entry.call == Call::kValue) entry.value = weigh(entry);
  entry.others = others;
  numbers_ += entry.outputs.size();
  entry.seconds = seconds;
  entry.reason = reason;
  entry.state = State::kDone;
  out_.erase(id);
  if (entry.call != Call::kValue) return;
  completed_ += entry.asked ? 1 : 0;
  news_.insert(id);
}

void Log::fail(Id id, Index reason) {
  if (id < first_) return;
  Evaluation& entry = entries_[id - first_];
  numbers_ -= entry.outputs.size();
  entry.outputs = entry.whitened = Vector();
  entry.value = std::nan("");
  entry.reason = reason;
}

void Log::cancel_queue() {
  for (const Id id : std::exchange(queue_, {})) entries_[id - first_].state = State::kRefused;
  charged_ -= std::exchange(queued_values_, 0);
}

Ids Log::take_news() {
  Ids news(news_.begin(), news_.end());
  news_.clear();
  return news;
}

void Log::trim(Index needed) {
  const Id last =
      std::min({end() - needed, first_unfinished(), news_.empty() ? end() : *news_.begin()});
  const Index most_numbers = most_bytes_ / static_cast<Index>(sizeof(double));
  const Id first_point = end() - most_numbers / (problem_->dim() + 3);
  for (Id& id = first_with_outputs_; id < last && (numbers_ > most_numbers || id < first_point);) {
    Evaluation& entry = entries_[id++ - first_];
    numbers_ -= entry.outputs.size();
    entry.outputs = entry.whitened = Vector();
  }
  for (; first_ < std::min(first_point, first_with_outputs_); ++first_, entries_.pop_front()) {
    dropped_ += entries_.front().is_measurement() ? 1 : 0;
    brought_ -= entries_.front().asked ? 0 : 1;
  }
}

const Evaluation& Log::operator[](Id id) const {
  return id >= first_ && id < end() ? entries_[id - first_] : missing_;
}

double Log::value(Id id) const {
  const Evaluation& entry = (*this)[id];
  const bool known = entry.call == Call::kValue && entry.outputs.size() > 0;
  return known ? problem_->objective().value(entry.residuals()) : kInfinity;
}

Point Log::point(Id id) const {
  const Evaluation& entry = (*this)[id];
  const Index dim = problem_->dim();
  Point point = Point::at(entry.x);
  point.value = value(id);
  if (!point.failed()) point.residuals = entry.residuals();
  if (entry.call == Call::kMap && entry.outputs.size() == dim)
    point.x = problem_->bounds.clamp(entry.outputs);
  if (entry.call == Call::kDerivative && width_ > 0 && entry.outputs.size() == width_ * dim)
    point.jacobian = whitening_.apply(entry.outputs.reshaped(dim, width_).transpose());
  return point;
}

Ids Log::ids() const {
  Ids all(entries_.size());
  std::iota(all.begin(), all.end(), first_);
  return all;
}

bool Log::finished(const Ids& ids) const {
  return std::all_of(ids.begin(), ids.end(), [&](Id id) { return (*this)[id].finished(); });
}

Ids Log::successes(const Ids& ids) const {
  Ids good;
  std::copy_if(ids.begin(), ids.end(), std::back_inserter(good),
               [&](Id id) { return value(id) < kInfinity; });
  return good;
}

std::vector<Ids> Log::by_point(const Ids& ids) const {
  std::map<std::vector<double>, Ids> places;
  for (const Id id : successes(ids))
    places[{(*this)[id].x.begin(), (*this)[id].x.end()}].push_back(id);
  std::vector<Ids> groups;
  groups.reserve(places.size());
  for (auto& [x, own] : places) groups.push_back(std::move(own));
  return groups;
}

Matrix Log::outputs(const Ids& ids) const {
  RowMatrix rows(ids.size(), width_);
  Index count = 0;
  for (const Id id : ids) {
    if (value(id) < kInfinity) rows.row(count++) = (*this)[id].residuals();
  }
  return rows.topRows(count);
}

void Log::set_whitening(Whitening whitening, bool given) {
  whitening_ = std::move(whitening);
  whitening_given_ = given;
  if (!whitening_.empty()) {
    require(width_ == 0 || width_ == whitening_.deviations().size(), "sigma does not match fun");
    width_ = whitening_.deviations().size();
  }
  for (Evaluation& entry : entries_) {
    if (entry.call != Call::kValue || entry.outputs.size() == 0) continue;
    const double value = weigh(entry);
    if (given && !entry.asked) entry.value = value;
  }
}

void Log::transfer(const Fields& io, Point& point) const {
  point.transfer(io, problem_->dim());
  io.expect(point.residuals.size() == width_ ? width_ > 0 || point.failed()
                                             : point.failed() && point.residuals.size() == 0);
}

void Log::transfer(const Fields& io) {
  const Index dim = problem_->dim();
  io("width", width_);
  io.expect(problem_->traits.has_residuals || width_ == 1);
  io("first", first_);
  io("completed", completed_);
  io("dropped", dropped_);
  Ids news(news_.begin(), news_.end());
  io("news", news);
  news_ = {news.begin(), news.end()};
  io.list("calls", entries_, [&](const Fields& item, Evaluation& entry) {
    item("x", entry.x, dim);
    item("seed", entry.seed);
    item.whole("call", entry.call, Call::kMap);
    item("damping", entry.damping);
    item.whole("state", entry.state, State::kRefused);
    item("asked", entry.asked);
    item("outputs", entry.outputs);
    item("value", entry.value);
    item("seconds", entry.seconds);
    item("reason", entry.reason);
    item.optional("coordinates", entry.coordinates, dim);
    item("given", entry.given);
    if (!io.reading() || item.has("dithered")) item.optional("dithered", entry.dithered, dim);
    if (!io.reading() || item.has("others")) item("others", entry.others);
    item.expect(entry.call != Call::kValue || entry.outputs.size() == 0 ||
                problem_->has_limited(entry.others));
    item.expect(entry.x.allFinite() && entry.outputs.allFinite() &&
                (entry.call != Call::kValue || entry.outputs.size() == 0 ||
                 entry.outputs.size() == width_));
  });
  whitening_.transfer(io.within("whitening"), width_);
  io("whitening.given", whitening_given_);
  if (!io.reading()) return;
  io.expect(!whitening_given_ || !whitening_.empty());
  set_whitening(whitening_, whitening_given_);
  for (const Id id : news_) io.expect((*this)[id].is_measurement());
  first_with_outputs_ = first_;
  charged_ = completed_;
  for (Id id = first_; id < end(); ++id) note_state(id);
}

}  // namespace pfcore
