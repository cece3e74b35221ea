// The criteria `classifier` and `feature`, and the function object `flowFeatures`:
//
//     smart  { type classifier; model "/path/to/weights.txt"; }
//     vortex { type feature; name Q; threshold 1; }
//     fields { type flowFeatures; libs ("/path/to/libfoamadaptDynamic.so"); model "..."; }
#include "criterion.H"
#include "fvMeshFunctionObject.H"
#include "inputs.H"
#include "network.hpp"

#include <optional>

namespace Foam
{
namespace
{

using foamadapt::Columns;
using foamadapt::Flow;
using foamadapt::WeightsFile;

const wordList featureNames{"gradient", "vorticity", "Q", "Delta"};

class Classifier
{
public:
    // The entry `model` names a weights file or its folder. A relative path starts at the case.
    Classifier(const Time& runTime, const dictionary& dict)
    {
        // A fileName would drop the spaces in a path.
        std::string path = dict.get<string>("model").expand();
        if (path.empty() || path[0] != '/')
        {
            path = static_cast<const std::string&>(runTime.globalPath()) + "/" + path;
        }
        if (std::ifstream(path + "/."))
        {
            path += "/weights.txt";
        }
        try
        {
            read(path);
        }
        catch (const std::runtime_error& fault)
        {
            FatalIOErrorInFunction(dict)
                << "The model " << path.c_str() << " is missing or damaged: " << fault.what()
                << ". Give the weights.txt that 'foamadapt train classifier' wrote."
                << exit(FatalIOError);
        }
    }

    // The odds that each cell needs a split, and its likeliest class.
    struct Prediction
    {
        scalarField odds, classes;
    };

    Prediction predict(const Flow& flow) const
    {
        const Columns inputs = kind_.compute(flow);
        const scalarField varies(flow.varies());
        checkRange(inputs, varies, flow);
        Prediction found{scalarField(varies.size(), 0.0), scalarField(varies.size(), 0.0)};
        std::vector<double> values, spare;
        forAll(varies, c)
        {
            if (varies[c] == 0)
            {
                continue;
            }
            values.resize(inputs.size());
            for (std::size_t k = 0; k < inputs.size(); ++k)
            {
                values[k] = inputs[k][c];
            }
            network_.apply(values, spare);
            // The outputs are a softmax's arguments, the first to coarsen. A sigmoid's is against
            // 0.
            if (values.size() == 1)
            {
                values.insert(values.begin(), 0);
            }
            for (std::size_t k = 1; k < values.size(); ++k)
            {
                found.odds[c] += std::exp(std::clamp(values[k] - values[0], -30.0, 30.0));
            }
            found.classes[c] = std::max_element(values.begin(), values.end()) - values.begin();
        }
        return found;
    }

    scalar order = 0;

private:
    void read(const std::string& path)
    {
        WeightsFile file(path);
        const auto kind = foamadapt::inputs::kinds.find(file.entry<std::string>("classifier"));
        WeightsFile::require(kind != foamadapt::inputs::kinds.end(), "its inputs are unknown");
        kind_ = kind->second;
        order = file.entry<double>("order");
        dimensions_ = file.entry<std::string>("dimensions");
        file.expect("range");
        low_ = file.numbers(kind_.channels);
        high_ = file.numbers(kind_.channels);
        network_ = foamadapt::Network(file, kind_.side, kind_.channels);
    }

    void checkRange(const Columns& inputs, const scalarField& varies, const Flow& flow) const
    {
        if (warned_)
        {
            return;
        }
        std::vector<scalar> counts(kind_.channels, 0);
        for (std::size_t k = 0; k < inputs.size(); ++k)
        {
            const std::size_t i = k % kind_.channels;
            forAll(varies, c)
            {
                counts[i] += varies[c] * (inputs[k][c] < low_[i] || inputs[k][c] > high_[i]);
            }
        }
        scalar most = 0;
        for (const scalar count : counts)
        {
            most = max(most, returnReduce(count, sumOp<scalar>()));
        }
        most /= returnReduce(flow.mesh.nCells(), sumOp<label>()) * sqr(scalar(kind_.side));
        const bool unseen = dimensions_.find('0' + flow.dimension) == std::string::npos;
        warned_ = unseen || most > 0.05;
        if (warned_)
        {
            const std::string cause =
                unseen
                    ? "it has seen no mesh in " + std::to_string(flow.dimension) + "D"
                    : "an input in " + std::to_string(std::lround(100 * most)) + "% of the cells";
            Info << "classifier: At time " << flow.mesh.time().timeName()
                 << " the classifier is outside the range of its training (" << cause.c_str()
                 << "), so it may choose cells badly." << endl;
        }
    }

    foamadapt::inputs::Kind kind_{};
    std::string dimensions_;
    std::vector<double> low_, high_;
    foamadapt::Network network_;
    mutable bool warned_ = false;
};

} // namespace

class classifierCriterion : public refinementCriterion
{
public:
    TypeName("classifier");

    classifierCriterion(const fvMesh& mesh, const dictionary& dict)
        : refinementCriterion(mesh, dict), classifier_(mesh.time(), dict)
    {
    }

    tmp<scalarField> score(const labelList&) const override
    {
        return tmp<scalarField>::New(classifier_.predict(Flow(vectorsOf("field", "U"))).odds);
    }

    scalar order() const override { return classifier_.order; }

    scalar threshold() const override { return 1; }

private:
    const Classifier classifier_;
};

class featureCriterion : public refinementCriterion
{
public:
    TypeName("feature");

    featureCriterion(const fvMesh& mesh, const dictionary& dict)
        : refinementCriterion(mesh, dict), column_(featureNames.find(dict.get<word>("name")))
    {
        if (column_ < 0)
        {
            FatalIOErrorInFunction(dict)
                << "There is no feature '" << dict.get<word>("name") << "'. Choose from "
                << flatOutput(featureNames) << exit(FatalIOError);
        }
    }

    tmp<scalarField> score(const labelList&) const override
    {
        return max(Flow(vectorsOf("field", "U")).features()[column_], scalar(0));
    }

private:
    const label column_;
};

// Writes the four features, and with a `model` its prediction, whenever the solver writes.
class flowFeatures : public functionObjects::fvMeshFunctionObject
{
public:
    TypeName("flowFeatures");

    flowFeatures(const word& name, const Time& runTime, const dictionary& dict)
        : fvMeshFunctionObject(name, runTime, dict), field_(dict.getOrDefault<word>("field", "U"))
    {
        if (dict.found("model"))
        {
            classifier_.emplace(runTime, dict);
        }
    }

    bool execute() override { return true; }

    bool write() override
    {
        if (!time_.writeTime() && !postProcess)
        {
            return true;
        }
        const Flow flow(mesh_.lookupObject<volVectorField>(field_));
        const Columns features = flow.features();
        forAll(featureNames, k)
        {
            save("feature." + featureNames[k], features[k]);
        }
        if (classifier_)
        {
            const Classifier::Prediction prediction = classifier_->predict(flow);
            save(name() + ".odds", prediction.odds);
            save(name() + ".class", prediction.classes);
        }
        return true;
    }

private:
    void save(const word& name, const scalarField& values) const
    {
        volScalarField field(IOobject(name, time_.timeName(), mesh_), mesh_,
                             dimensionedScalar(dimless, Zero), "zeroGradient");
        field.primitiveFieldRef() = values;
        field.correctBoundaryConditions();
        field.write();
    }

    const word field_;
    std::optional<Classifier> classifier_;
};

defineTypeNameAndDebug(classifierCriterion, 0);
addToRunTimeSelectionTable(refinementCriterion, classifierCriterion, dictionary);
defineTypeNameAndDebug(featureCriterion, 0);
addToRunTimeSelectionTable(refinementCriterion, featureCriterion, dictionary);
defineTypeNameAndDebug(flowFeatures, 0);
addToRunTimeSelectionTable(functionObject, flowFeatures, dictionary);

} // namespace Foam
