"""A use of every supported function, one a line.

x is 3 × 4, y is 4 × 3, v has 4 floats, w has 11, s is a float, m is a mask of x, k has 4 integers
from 0 to 2, i is such an integer, a is positive definite, c is 2 × 3 × 4 and h is x in float32.
"""

TABLE = """
np.array([s, 1, i]), np.array([[s, 2], v[:2]], ndmin=3), np.copy(x), np.asarray([v, v])
np.asanyarray(x, np.float32), np.fromiter((t * s for t in v), float), np.astype(x * 9, np.int8)
np.zeros(3) + s, np.ones((2, 1), int) * i, np.empty(0) + s, np.full((2, 4), v), np.eye(3)[i]
np.zeros_like(k), np.ones_like(h), np.empty_like(x).shape, np.full_like(x, s), np.full_like(k, 2.5)
np.linspace(s, 2, 5), np.linspace(v, 3, 3, endpoint=False), np.linspace(0, s, 1)
np.arange(i, i + 3), np.arange(i + 5, i, -2), np.arange(3) * s
np.shape(x), np.ndim(c), np.size(x, 1), x.size, np.isscalar(s), x.tolist(), v[:1].item()
np.float64(i), np.float32(s), np.int64(9 * s), np.int32(i), np.int16(i), np.int8(i), np.bool(i)
np.uint64(i), np.uint32(i), np.uint16(i), np.uint8(i) - np.uint8(1) * (i > 0)
x[1], x[:, ::-2], x[i], x[-1 - i, 1:], x[None, ..., i], c[i % 2, :, k], x[k, k], x[k[:, None], k]
w[i : i + 3], x[[0, 2]], x[:, [True, False, True, True]], x[i][k], c[1][i][i], x.T[k][i]
x[m].sum(), x[m].size, len(v[v > 0.5]), (x[m] * y.T[m]).sum(), x[m[:, 0]].sum(0)
h + 1.5, h * s, (h + k).dtype == float, h * k.astype(np.int8)
m + m, m * 2, k / 2, k // 2, k % -2, -k, k**2, ~m
np.where(m, x, 0), np.where(m, 1, v), np.where(m, h, 0.5), np.select([m, y.T > 0.5], [x, 2], s)
np.clip(x, 0.3, 0.6), np.clip(k, None, 1), x.clip(v, 2), np.round(x, 1), np.around(9 * x)
np.isclose(x, v, 0.5), np.allclose(x, x), np.array_equal(k, k[::-1]), np.nan_to_num(x / m.T.T)
np.divmod(k, 2), np.fix(4 * x - 2), np.add.outer(v, k), np.multiply.reduce(x), np.isin(k, [0, i])
np.maximum.accumulate(w), np.add.accumulate(x, 1), np.logical_or.reduce(m, axis=1)
np.sum(c, (0, 2)), c.sum(-1, keepdims=True), m.sum(), np.sum(x, where=m), h.sum(0), np.prod(x, 1)
np.min(x), np.max(c, 1), np.amin(k), np.amax(x, initial=0.9), np.ptp(x, 0), np.all(m, 0), np.any(m)
np.mean(c, (0, 1)), k.mean(), np.var(x, 1, ddof=1), np.std(c), np.average(x, 1, v), h.var()
np.nansum(x), np.nanmean(np.where(m, x, np.nan)[:, :0].size + x), np.nanvar(x, 0), np.nanstd(w)
np.argmax(x), np.argmin(x, 0), c.argmax(1, keepdims=True), k.argmax(), np.count_nonzero(m, axis=1)
np.cumsum(x), x.cumsum(0), m.cumsum(1), np.cumprod(c, 1), np.diff(x), np.diff(m, axis=0)
np.diff(w, 2), np.diff(x, prepend=0, append=x[:, :1]), np.trapezoid(x), np.trapezoid(v, v**2)
np.ma.masked_less(x, 0.3).filled(0), np.ma.masked_less_equal(k, 1).filled(7)
np.ma.masked_greater(x, 0.7).filled(s), np.ma.masked_greater_equal(k, 1).count()
np.ma.masked_equal(k, 1).mask | (k < 0), np.ma.masked_not_equal(k, i).mask | (k < 0)
np.ma.masked_invalid(x).mean()
np.ma.masked_where(m, x).filled(1), np.ma.MaskedArray(x, m).filled(2)
np.cov(x), np.cov(v, v**2, ddof=0), np.cov(v), np.corrcoef(y, rowvar=False)
np.reshape(x, (2, -1)), x.reshape(6, 2, order="F"), x.T.reshape(-1), np.ravel(c), x.flatten("F")
x.T, np.transpose(c, (1, 2, 0)), c.transpose(0, 2, 1), c.mT, np.matrix_transpose(x), x.flat[k]
np.swapaxes(c, 0, 2), np.moveaxis(c, 0, -1), np.squeeze(x[:1]), np.expand_dims(v, (0, 2))
np.ascontiguousarray(x.T), np.broadcast_to(v, (2, 4)), np.broadcast_arrays(v, x[:, :1])
np.atleast_1d(s), np.atleast_2d(v, k), np.meshgrid(v, k[:2]), np.reshape([s, 1, 2, i], (2, 2))
np.flip(x), np.flip(c, (0, 2)), np.fliplr(x), np.flipud(v), np.rot90(x), np.rot90(c, 3, (1, 2))
np.diag(v), np.diag(x, 1), np.diagonal(c, 0, 1, 2), np.diagflat(k[:2]), np.tril(x), np.triu(m, 1)
np.repeat(v, 2), x.repeat([1, 0, 2], axis=0), np.repeat(s, 3), np.tile(v, (2, 2)), np.resize(v, 7)
np.pad(x, 1), np.pad(k, (2, 1), constant_values=(s, 7)), np.pad(x, ((0, 1), (5, 0)), "wrap")
np.pad(v, 2, mode="edge"), np.pad(x, 2, "reflect"), np.pad(v, 5, "symmetric"), np.pad(m, 1)
np.delete(x, 1, 0), np.insert(k, 1, s * 9), np.append(v, i), np.append(x, [v], axis=0)
np.split(v, 2), np.array_split(w, 3), np.hsplit(x, [1]), np.vsplit(x, 3)
np.concatenate([v, k, [s]]), np.concatenate((x, m), 1), np.concatenate(x), np.concatenate([x], None)
np.stack([v, k], 1), np.stack([v * t for t in range(20)]), np.hstack([s, v]), np.vstack([x, v])
np.dstack([x, h]), np.column_stack([v, y]), np.lib.stride_tricks.sliding_window_view(w, 3)
np.roll(v, 1), np.roll(x, -5), np.roll(c, (1, -1), (1, 2))
np.roll(x, i, 1), np.roll(x, k[:2], (0, 1))
np.take(x, k), x.take(i, 1), np.take(v, k + 3, mode="wrap"), np.take(v, k - 1, mode="clip")
np.take_along_axis(y, k[:, None], 1), np.take_along_axis(x, k, None), np.choose(k, [v, 0, s])
np.unravel_index(x.argmax(), x.shape), np.nonzero(m)[1].sum(), np.flatnonzero(k).sum()
np.sort(w), np.sort(x, 0), np.sort(c, None), np.sort(k), np.sort(m), np.sort(h[:, :1]), sorted(w)
np.argsort(w), x.argsort(0), np.argsort(np.tile(k, 5), kind="stable"), w[np.argsort(-w)[:3]]
np.median(w), np.median(x, 1), np.median(c, (0, 2), keepdims=True), np.median(k), np.median(h)
np.quantile(w, 0.37), np.quantile(x, [0, 0.4, 1], 1), np.quantile(w, v[0] / 2), np.percentile(h, 90)
np.quantile(w, 0.33, method="higher"), np.percentile(x, [20, 75], axis=0, method="hazen")
np.searchsorted(np.sort(w), x)
np.searchsorted([0, 1, 1, 2], k, "right"), v.cumsum().searchsorted(s)
np.digitize(x, [0.2, 0.5]), np.digitize(k, [2, 1, 0], True), np.bincount(k, minlength=4)
np.bincount(k, v, 3), np.bincount([0, 3, 3, 1], v), np.histogram(w, 3), np.histogram(k, [0, 1, 2])
np.histogram(x, 4, (0.2, 0.8), weights=y.T), np.histogram(w, [-1, 0.5, 2], density=True)
np.interp(x, [0.2, 0.5, 0.7], v[:3]), np.interp(s, np.sort(w), w), np.interp(v, [0.5], [s], -1, 2)
x @ y, x @ v, v @ y, v @ v, c @ y, y @ c, np.matmul(c[:1], c.mT), m @ m.T, h @ h.T, k @ y, x @ x.T
np.dot(x, y), np.dot(c, y), np.dot(y, c), x.dot(v)
np.dot(s, v), np.dot(k, k), np.dot([1, s], [s, 2])
np.outer(v, k), np.inner(x, c), np.vdot(x, y)
np.tensordot(c, x), np.tensordot(c, y, ([1, 2], [1, 0]))
np.trace(a), c.trace(1, 1, 2), np.kron(x, k), np.cross(y, v[:3]), np.polyval(v, x), np.polyval(k, s)
np.einsum("ij,jk", x, y), np.einsum("bij,jk,k->b", c, y, v[:3])
np.einsum("ii", a), np.einsum("ij->", m)
np.einsum("ii->i", a), np.einsum("...j,...j->...", c, x)
np.einsum("ij,ij->ji", x, x[:1]), np.einsum("ba", x)
np.convolve(w, v), np.convolve(v, w, "same")
np.convolve(w, k[:3], "same"), np.convolve(w, v, "valid")
np.linalg.norm(x), np.linalg.norm(c, axis=1, keepdims=True)
np.linalg.norm(v, 1), np.linalg.norm(k, 0)
np.linalg.norm(x, np.inf), np.linalg.norm(x, 1), np.linalg.norm(v, 3), np.linalg.norm(v, -np.inf)
np.linalg.solve(a, v), np.linalg.solve(a[::-1], y), np.linalg.solve(c[..., :3] + 2 * np.eye(3), x)
np.linalg.inv(a), np.linalg.det(c[..., 1:])
np.linalg.slogdet(a[::-1][1:, :3] + 9), np.linalg.det(a[:1, :1])
np.linalg.cholesky(a), np.linalg.cholesky(np.stack([a, 2 * a]), upper=True)
np.linalg.cholesky(np.tril(a))
np.linalg.matrix_power(a, 5), np.linalg.matrix_power(a, -2), np.linalg.matrix_power(a, 0)
special.softmax(x), special.softmax(900 * x, 1)
special.log_softmax(c, axis=-1), special.softmax([s, 1])
special.logsumexp(900 * x), special.logsumexp(c, 1, keepdims=True)
special.logsumexp(x, 1, v * (k < 9))
np.r_[0, v, 1:3, s], np.r_[h[0], 1.5], np.c_[v, y, k], np.c_[s, i], x[np.ix_([0, i], k)]
np.partition(w, 3)[3], w[np.argpartition(w, -2)[-2:]].sum(), len(np.unique(k)), np.unique(k).sum()
np.nanmax(np.where(m, x, np.nan), 0) > 0, np.nanmin(x), np.nanmax(k), np.logaddexp.reduce(x)
np.gradient(w), np.gradient(x, 0.5), np.gradient(c, s, 2, axis=(0, 2)), np.gradient(k[:2])
np.apply_along_axis(np.sort, 1, c), np.apply_along_axis(lambda r, t: r @ r + t, 0, x, s)
np.vectorize(lambda t, n: t * t if n else -t)(x, k), np.vectorize(math.exp, otypes=[float])(v)
signal.convolve2d(x, y[:2]), signal.convolve2d(m * 1, [[1, 0], [1, 1]], "same", "wrap")
signal.convolve2d(y[:3], a, "valid"), signal.convolve2d(x, y, "same", fillvalue=2)
ndimage.convolve(x, y[:2]), ndimage.correlate(m * 1, [[1, 2], [0, 3]], mode="wrap")
ndimage.convolve(k, [0.5, 1, 0.25], mode="constant", cval=2), ndimage.correlate(w, v, mode="mirror")
np.convolve(np.tile(w, 9), np.tile(v, 17), "valid"), ndimage.convolve(h, [[1, 2]], mode="nearest")
linalg.solve(a, v), linalg.inv(a), linalg.det(a), linalg.norm(v), linalg.cholesky(a)
signal.correlate2d(x, y[:2], "same", "wrap"), signal.correlate2d(x, y[:2, :2], "same")
signal.correlate2d(y[:3], a, "valid"), signal.correlate2d(x, y), np.correlate(w, v)
np.correlate(v, w, "same"), np.correlate(w, v, "same"), np.correlate(v, w, "full")
np.polyfit(np.arange(11), w, 2), np.polyfit(v, y, 1), stats.gmean(x), stats.hmean(x, 1)
stats.sem(w), stats.zscore(x, 1), stats.skew(x), stats.kurtosis(w)
x + np.iscomplexobj(x), x + np.iscomplexobj(1j * x), np.max(x.sum(), 0)
(np.shares_memory(x, x[1:]), np.may_share_memory(x, y), x)[-1]
sparse.csr_array(np.eye(4, k=1) - 2 * np.eye(4)) @ y, v @ sparse.eye(4, 2), sparse.eye(3).dot(x)
signal.convolve(v, w), signal.convolve(x, y[:2], "same")
special.comb(k + 3, 4), special.factorial(k - 1), statistics.mean([s, 1.5]), statistics.fmean(w)
statistics.median(v), statistics.stdev(t for t in v), statistics.variance(w.tolist())
statistics.pvariance([s, 1.5]), statistics.pstdev([s, 0.5, i])
special.digamma(x + 1), special.expit(k), special.xlogy(k, v), special.gammaln(h + 3)
"""

# Statements, after which x, y, v and k are compared.
WRITES = """
x[i] = s; x[:, -1] += v[:3]; v[::2] *= 2; k[0] = 2.9; x[0, 0] -= 1
x[k, k] = v; y[k[:2]] += 1; v[[0, 0]] += 1; x[..., i] = 0
x[m] = 0; y[y > 0.5] *= -1; v[k == 1] = v[k == 1] + s; y[k > 0] = v[:3]
np.add.at(v, k, 1); np.add.at(x, (k, k), v); np.subtract.at(y[1], i, s); np.add.at(k, i, 2)
row = x[i]; row[1] = 5; row += 1; y[1:][i][i] = s; x[0, 0] = 7; v[:] = row
t = x.T; t[1] = 0; t[i, i] += 3; flat = y.reshape(-1); flat[k] = 9; y += 1; v[:] = flat[:4]
x.ravel()[5] = 0; y.T.flat[i] = 2; np.flip(v)[0] = 8; np.split(k, 2)[1][:] = 4; x.flatten()[0] = 1
v[1:] = v[:-1]; x[::-1] = x; k[1:] += k[:-1]; y[:3] = y[:3].T; x[0], x[1] = x[1], x[0]
np.fill_diagonal(x, s); np.put_along_axis(y, k[:, None], 0, 1); v.sort(); k.fill(i); x[1].sort()
np.copyto(x, v); np.add(y, 1, out=y, where=m.T); np.exp(v[:2], v[2:]); y @= a[:3, :3]
old = x.copy(); x[i] = 0; y[:] = old.T; other = np.array(v); other[0] = 1; np.asarray(k)[0] = 6
"""
