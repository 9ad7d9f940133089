// Outputs that are independent and alike given the parameters, as a raw sample's values are. One
// density serves them all, so each simulation gives it many rows, and no summary loses anything.
#include "base/statistics.hpp"
#include "posterior/output_model.hpp"

namespace pfcore {
namespace {

/// A row for each output of each simulation: the parameters, and its value.
Matrix one_by_one(const Matrix& parameters, const Matrix& outputs) {
  return side_by_side(parameters.replicate(outputs.cols(), 1), outputs.reshaped());
}

class PooledModel : public OutputModel {
 public:
  explicit PooledModel(ConditionalMixture mixture) : mixture_(std::move(mixture)) {}

  void write(Writer& writer) const override {
    writer.number(kPooled);
    mixture_.write(writer);
  }

  Vector log_density(const Matrix& parameters, const Matrix& outputs) const override {
    return mixture_.log_density(one_by_one(parameters, outputs), outputs.cols())
        .reshaped(outputs.rows(), outputs.cols())
        .rowwise()
        .sum();
  }

 private:
  ConditionalMixture mixture_;
};

}  // namespace

std::unique_ptr<OutputModel> fit_pooled_model(const Training& training, Shapes& /*shapes*/,
                                              Random random, ThreadPool& /*pool*/) {
  const Index most = training.thorough ? 15'000 : 3000;
  const Index used = std::clamp<Index>(most / training.outputs.rows(), 1, training.outputs.cols());
  const Matrix rows = one_by_one(training.parameters, training.outputs.leftCols(used));
  const Index components = std::clamp<Index>(rows.rows() / (rows.cols() * 50), 1, 32);
  return std::make_unique<PooledModel>(
      ConditionalMixture(rows, rows.cols() - 1, {components, kNearlyGaussian}, 1, random));
}

std::unique_ptr<OutputModel> read_pooled_model(Reader& reader) {
  return std::make_unique<PooledModel>(ConditionalMixture(reader));
}

}  // namespace pfcore
