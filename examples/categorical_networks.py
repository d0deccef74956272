"""Networks with a layer of categorical draws, on Fashion-MNIST (Xiao et al., 2017): an autoencoder,
and the prediction of an image's lower half. After sections 4.2 and 4.3 of Dimitriev and Zhou,
"CARMS: Categorical-antithetic-REINFORCE multi-sample gradient estimator" (2021).
"""

import argparse
import gzip
import itertools
import struct
import sys
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

import stocc
from stocc import methods

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--task", choices=["autoencoder", "lower-half"], default="autoencoder")
parser.add_argument("--categories", type=int, choices=[3, 5, 10], default=5)
parser.add_argument("--nonlinear", action="store_true")
parser.add_argument(
    "--method",
    choices=["carms", "carms-gumbel", "loorf", "unordered", "arsm", "gumbel-softmax"],
    default="carms",
)
parser.add_argument("--steps", type=int, default=10_000)
parser.add_argument("--rate", type=float, default=1e-4, help="Adam's learning rate")
parser.add_argument("--data", type=Path, default=Path("/usr/share/datasets/fashion-mnist"))
options = parser.parse_args()
C, BATCH, WIDTH = options.categories, 50, 200
LATENT = WIDTH // C * C


def read_images(folder, stem):
    """An IDX file of bytes, gzipped or not, as a row of greys from 0 to 1 for each image."""
    paths = [folder / f"{stem}-images-idx3-ubyte{end}" for end in (".gz", "")]
    path = next(filter(Path.exists, paths), None)
    if path is None:
        sys.exit(
            f"{paths[0]} is missing. Run `apt-get install dataset-fashion-mnist`, or give --data "
            "a folder with the files of github.com/zalandoresearch/fashion-mnist."
        )
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        magic, count, height, width = struct.unpack(">4I", data[:16])
        if magic != 0x803 or not count:
            raise ValueError("it has another header")
        pixels = np.frombuffer(data, np.uint8, offset=16).reshape(count, height * width)
    except (EOFError, OSError, ValueError, struct.error) as error:
        sys.exit(f"{path} is not a whole IDX file of images: {error}")
    return pixels / np.float32(255)


def network(layers, x):
    for matrix, bias in layers[:-1]:
        x = x @ matrix + bias
        x = np.maximum(x, 0.2 * x)
    return x @ layers[-1][0] + layers[-1][1]


def log_softmax(logits):
    logits = logits - logits.max(-1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(-1, keepdims=True))


def log_weights(weights, given, wanted):
    """One for each image. Their mean is a lower bound of the log likelihood."""
    logits = network(weights["encoder"], given).reshape(len(given), -1, C)
    hot = (stocc.random.categorical(logits=logits)[..., None] == np.arange(C)).astype(given.dtype)
    pixels = network(weights["decoder"], hot.reshape(len(given), -1))
    fit = (wanted * pixels - np.logaddexp(0, pixels)).sum(1)
    if options.task == "lower-half":
        return fit
    return fit + (hot * (log_softmax(weights["prior"]) - log_softmax(logits))).sum((1, 2))


def bound(weights, given, wanted):
    return log_weights(weights, given, wanted).mean()


def binarised(greys):
    """What the network is given, and what it should predict."""
    image = (rng.random(greys.shape, np.float32) < greys).astype(np.float32)
    if options.task == "autoencoder":
        return image - average, image
    half = image.shape[1] // 2
    return (image - average)[:, :half], image[:, half:]


def initial_layers(inputs, outputs):
    sizes = [inputs, *[WIDTH] * (2 * options.nonlinear), outputs]
    return [
        [rng.normal(0, (2 / (m + n)) ** 0.5, (m, n)).astype(np.float32), np.zeros(n, np.float32)]
        for m, n in itertools.pairwise(sizes)
    ]


def arrays(weights):
    return [x for part in ("encoder", "decoder") for layer in weights[part] for x in layer]


def log_likelihood(greys, draw=stocc.compile(log_weights)):  # noqa: B008
    """By importance sampling, with 100 samples for each image."""
    batches = (greys[i : i + BATCH] for i in range(0, len(greys) - BATCH + 1, BATCH))
    found = (draw.sample(weights, *binarised(x), samples=100, seed=rng) for x in batches)
    return np.mean([logsumexp(x, 0) - np.log(100) for x in found])


rng = np.random.default_rng(0)
train, test = (read_images(options.data, stem) for stem in ("train", "t10k"))
average = train.mean(0, dtype=float).astype(np.float32)
given, wanted = binarised(train[:BATCH])
weights = {
    "encoder": initial_layers(given.shape[1], LATENT),
    "decoder": initial_layers(LATENT, wanted.shape[1]),
    "prior": np.zeros((LATENT // C, C), np.float32),
}
method = {
    "carms": methods.CARMS(C),
    "carms-gumbel": methods.CARMS(C, sampler="gumbel", clip=10),
    "loorf": methods.LOORF(C),
    "unordered": methods.Unordered(C),
    "arsm": methods.ARSM(),
    "gumbel-softmax": methods.GumbelSoftmax(),
}[options.method]
estimator = stocc.value_and_grad(bound, method=method)

moments, bounds = [(np.zeros_like(x), np.zeros_like(x)) for x in arrays(weights)], []
for step in range(1, options.steps + 1):
    batch = binarised(train[rng.integers(len(train), size=BATCH)])
    value, slopes = (x.value for x in estimator(weights, *batch, samples=1, seed=rng))
    rate = float(options.rate * np.sqrt(1 - 0.999**step) / (1 - 0.9**step))
    for x, slope, (mean, square) in zip(arrays(weights), arrays(slopes), moments, strict=True):
        mean += 0.1 * (slope - mean)
        square += 0.001 * (slope * slope - square)
        x += rate * mean / (np.sqrt(square) + 1e-8)
    weights["prior"] += 0.01 * slopes["prior"]
    bounds.append(value)
    if step % max(options.steps // 10, 1) == 0:
        print(f"step {step:7}: bound {np.mean(bounds):.2f}", flush=True)
        bounds.clear()

print(f"log likelihood, training: {log_likelihood(train):.2f}")
print(f"log likelihood, test: {log_likelihood(test):.2f}")
batches = (binarised(train[rng.integers(len(train), size=BATCH)]) for _ in range(10))
spreads = [
    estimator.sample(weights, *x, samples=50, seed=rng)[1]["encoder"][-1][1] for x in batches
]
print(
    f"variance in the logits' biases, for a batch: {np.var(spreads, 1, ddof=1).sum(1).mean():.3g}"
)
