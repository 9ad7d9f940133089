#include "posterior/output_model.hpp"

namespace pfcore {
namespace {

class MixtureModel : public OutputModel {
 public:
  explicit MixtureModel(ConditionalMixture mixture) : mixture_(std::move(mixture)) {}

  void write(Writer& writer) const override {
    writer.number(kMixture);
    mixture_.write(writer);
  }

  Vector log_density(const Matrix& parameters, const Matrix& outputs) const override {
    return mixture_.log_density(side_by_side(parameters, outputs));
  }

 private:
  ConditionalMixture mixture_;
};

}  // namespace

std::unique_ptr<OutputModel> fit_mixture_model(const Training& training, Shapes& shapes,
                                               Random random, ThreadPool& pool) {
  constexpr int kFits = 4;
  const Matrix rows = side_by_side(training.parameters, training.outputs);
  const Index given = training.parameters.cols();
  if (shapes.empty()) shapes = {ConditionalMixture::best_shape(rows, given, random.fork(0), pool)};
  return std::make_unique<MixtureModel>(
      ConditionalMixture(rows, given, shapes[0], kFits, random.fork(1)));
}

std::unique_ptr<OutputModel> read_mixture_model(Reader& reader) {
  return std::make_unique<MixtureModel>(ConditionalMixture(reader));
}

}  // namespace pfcore
