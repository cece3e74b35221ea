// The criterion `written`: a file that another program may replace while the solver runs.
#include "adaptiveFvMesh.H"
#include "nearest.H"

#include "IFstream.H"
#include "OSspecific.H"

namespace Foam
{

class writtenCriterion : public refinementCriterion
{
public:
    TypeName("written");

    writtenCriterion(const fvMesh& mesh, const dictionary& dict)
        : refinementCriterion(mesh, dict), path_(pathInCase(mesh, dict.get<fileName>("file")))
    {
        expectOnly(dict, criterionEntries({"file", "holds"}));
        const word holds = dict.getOrDefault<word>("holds", "level");
        levels_ = holds == "level";
        if (!levels_ && holds != "score")
        {
            FatalIOErrorInFunction(dict)
                << "'holds' is " << holds << ". It must be level or score." << exit(FatalIOError);
        }
    }

    tmp<scalarField> score(const labelList& level) const override
    {
        refresh();
        tmp<scalarField> scores(new scalarField(level.size()));
        scalarField& score = scores.ref();
        forAll(score, c)
        {
            const scalar value =
                values_[nearest_ ? (*nearest_)(mesh_.cellCentres()[c]) : mesh().rootCell(c)];
            score[c] = levels_ ? std::exp2(order() * (min(value - level[c], 7.0) - 0.5)) : value;
        }
        return scores;
    }

    // So steep for levels that no hysteresis reaches from one to the next.
    scalar order() const override { return levels_ ? 8 : 0; }
    scalar threshold() const override { return levels_ ? 1 : 0; }

private:
    const adaptiveFvMesh& mesh() const { return dynamic_cast<const adaptiveFvMesh&>(mesh_); }

    void refresh() const
    {
        const std::pair<double, off_t> stamp{highResLastModified(path_), Foam::fileSize(path_)};
        if (values_.size() && stamp == stamp_)
        {
            return;
        }
        stamp_ = stamp;
        const std::string fault = faultOf([&] { read(); });
        if (fault.empty())
        {
            Info << "Read the refinement field " << path_ << endl;
        }
        else if (values_.empty())
        {
            FatalIOErrorInFunction(dict_) << "Cannot use the refinement field " << path_ << '.'
                                          << fault.c_str() << exit(FatalIOError);
        }
        else
        {
            Warning << "Keeping the last refinement field, as " << path_ << " cannot be used."
                    << fault.c_str() << endl;
        }
    }

    void read() const
    {
        IFstream stream(path_);
        IOobject header(path_.name(), mesh_.time().constant(), mesh_);
        if (!stream.good() || !header.readHeader(stream))
        {
            throw std::runtime_error("It is missing, or has no FoamFile header.");
        }
        const dictionary file(stream);
        pointField points(file.getOrDefault<List<point>>("points", {}));
        const label size = points.size() ? points.size() : mesh().nRootCells();
        scalarField values("internalField", file, size);
        if (!std::all_of(values.begin(), values.end(),
                         [](scalar v) { return std::isfinite(v) && v >= 0; }))
        {
            throw std::runtime_error("Its values must be finite, and not negative.");
        }
        nearest_.reset(points.size() ? new nearestPoint(std::move(points)) : nullptr);
        values_.transfer(values);
    }

    const fileName path_;
    bool levels_;
    mutable std::pair<double, off_t> stamp_;
    mutable scalarField values_;
    mutable std::unique_ptr<nearestPoint> nearest_;
};

defineTypeNameAndDebug(writtenCriterion, 0);
addToRunTimeSelectionTable(refinementCriterion, writtenCriterion, dictionary);

} // namespace Foam
