"""What was chosen and reached for one image, in words, for the terminal and the report."""

from collections.abc import Callable

from vsmooth.deblur_files.job import Job, Record


def choices(record: Record, job: Job) -> list[tuple[str, str]]:
    """A heading and a line for each choice."""
    if record["stop"] == "sharp":
        return [("Kernel", "none; the image is already sharp")]
    parts = record.get("channels") or [record]
    names = record.get("channel_names") or [""] * len(parts)

    def each(line: Callable[[Record], str]) -> str:
        lines = list(map(line, parts))
        if len(set(lines)) == 1:
            return lines[0]
        labels = [name or f"channel {n}" for n, name in enumerate(names, 1)]
        return "; ".join(f"{label}: {text}" for label, text in zip(labels, lines, strict=True))

    chosen = "" if job.settings.weight else " (chosen; a larger --weight is smoother)"
    if job.settings.like and not job.settings.weight:
        chosen = " (chosen for the first image)"
    gap = "none proven" if record["gap"] is None else f"{record['gap']:.1e}"
    tiles = f" in {record['tiles']} tiles" if record["tiles"] > 1 else ""
    seconds = f", {record['seconds']:.1f} s" if "seconds" in record else ""
    settled = "; the image has settled, and --tolerance 0.01 proves a gap" * (
        record["stop"] == "settled"
    )
    rows = [
        ("Kernel", _kernel(record)),
        ("Stack", _stack(record)),
        ("Gamma", f"{record['gamma']} ({record['gamma_reason']})"),
        ("Noise", each(_noise) + _rounding(record)),
        ("Pixels", _pixels(record)),
        ("Model", each(_model) + _ties(record)),
        ("Weight", each(lambda part: f"{part['weight']:.3g}") + chosen),
        ("Flags", each(_flags) if len(parts) == 1 and record.get("evidence") else ""),
        ("Check", each(_check) if record.get("residual") else ""),
        ("Gap", f"{gap} after {record['iterations']} iterations{tiles}{seconds}{settled}"),
    ]
    return [row for row in rows if row[1]]


def _flags(part: Record) -> str:
    """Those that give this result without a search."""
    points = "--no-points" if part["points"] is None else "--points"
    model = f"--fidelity {part['fidelity']} --second-order {part['second_order']:g} {points}"
    return f"--weight {part['weight']:.3g} {model}"


def _check(part: Record) -> str:
    residual, evidence = part["residual"], part["evidence"]
    text = (
        f"residual {residual['rms']:.2g}, correlation of neighbours {residual['correlation']:.2f}"
    )
    if not evidence:
        return text
    error = next(row["score"] for row in evidence["weights"] if row["weight"] == part["weight"])
    without = evidence["no_deblurring"]["score"]
    return f"held-out error {error:.3g}, and {without:.3g} without deblurring; {text}"


def _kernel(record: Record) -> str:
    if record["psf_estimated"]:
        return " ".join(f"--psf {text}" for text in record["psf"]) + " (estimated)"
    shapes = ["×".join(map(str, shape)) for shape in record["psf_shape"]]
    own = ", one for each channel" * (len(shapes) > 1)
    return f"{', '.join(record['psf'])} ({', '.join(dict.fromkeys(shapes))}{own})"


def _stack(record: Record) -> str:
    axes = record["axes"].replace("Q", "?")
    if len(record["psf_shape"][0]) == 2:
        return "" if axes.startswith("Y") else f"{axes}, restored plane by plane"
    if not record["spacing"]:
        return (
            f"{axes}, restored in 3-D; voxels taken as cubes, as the file gives no size (--voxel)"
        )
    depth, _, width = record["spacing"]
    return f"{axes}, restored in 3-D; voxels {depth / width:.3g} times as deep as wide"


def _noise(part: Record) -> str:
    if part["fidelity"] == "poisson":
        return f"photons, with gain {part['gain']:.3g} and offset {part['offset']:.4g}"
    impulses = f", and impulses in {part['impulse_share']:.1%} of the pixels"
    return f"{part['noise']:.2g}{impulses if part['fidelity'] == 'l1' else ''}"


def _rounding(record: Record) -> str:
    if record["jpeg_step"] > 1:
        return f" (JPEG steps of {record['jpeg_step']:.2g} levels)"
    return f" (levels {record['step']:g} apart)" if record["step"] > 1 else ""


def _pixels(record: Record) -> str:
    shares = {name: record[f"{name}_share"] for name in ("clipped", "unobserved")}
    return ", ".join(f"{100 * share:.2g} % {name}" for name, share in shares.items() if share)


def _model(part: Record) -> str:
    bound, orders = (
        ", x ≥ 0" * part["nonnegative"],
        "first- and second-order " * bool(part["second_order"]),
    )
    width = part.get("points")
    size = f" with σ = {width:.1f} pixels" if (width or 0) >= 0.3 else ""
    points = "" if width is None else f", and a layer of points{size}"
    lamps = ", and a layer for clipped lamps" * part.get("lamps", False)
    return f"{part['fidelity']} fidelity{bound}, {orders}total variation{points}{lamps}"


def _ties(record: Record) -> str:
    return ", edges shared between colours" * ("S" in record["axes"])
