import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import assert_close, compilations, small
from thermal import Thermal

import jaxgap as jg
from jaxgap.compiling import traced_wide
from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.exchange import exchange
from jaxgap.samplers.ising.observables import term_averages, terms_on_grid
from jaxgap.samplers.ising.strings import END, Strings

sweep, energy = jax.jit(jg.sse.sweep), jax.jit(jg.sse.energy)
CHAINS = 12_000

# Frustrated, with longitudinal fields, a negative field and one so weak that segments span slices.
TRIANGLE = jg.model.ising({(0, 1): 0.7, (1, 2): 0.5, (0, 2): 0.4}, z_fields=[0.3, -0.2, 0.1]).with_fields(
    [1, -0.6, 0.1]
)
TABLES = jg.model.truth_table({(0, 1, 2): [0.3, 1.1, 0, 0.7, 1.5, 0.2, 0.9, 0.4]}).with_fields([0.9, 0.7, 0])
NEGATED = jg.model.one_in_three([[1, -2, 3], [-1, 2, 3]], weights=[1.5, 0.8]).with_fields(0.8)


def sampled(model, chains=CHAINS, sweeps=30, slices=3, slots=24):
    strings = sweep(jax.random.key(1), model, jg.sse.init(jax.random.key(0), model, chains, slices, slots), sweeps)
    assert not strings.full
    return strings


def state_p_value(model, strings, thermal):
    states = (1 << np.arange(3)) @ np.asarray(strings.bits)[np.asarray(model.site_of_spin), :, 1]
    return stats.chisquare(np.bincount(states, minlength=8), thermal.probabilities * len(states)).pvalue


def assert_energy(model, strings, exact):
    values = np.asarray(energy(model, strings))
    assert_close(values.mean(), stats.sem(values), exact)
    return stats.sem(values)


def test_generator_gives_the_published_sequence():
    generator, words = tuple(jnp.array([word], jnp.uint32) for word in (1, 2, 3, 4)), []
    for _ in range(4):
        generator, word = xoshiro.next_word(generator)
        words.append(int(word[0]))
    assert words == [641, 1573767, 3222811527, 3517856514]


def test_waiting_times_are_exponential_to_single_precision():
    small = np.geomspace(2.0**-32, 0.5, 50_000)
    draws = np.concatenate([small, 1 - small[small > 2.0**-24]]).astype(np.float32)
    np.testing.assert_allclose(jax.jit(xoshiro.waiting_time)(draws), -np.log1p(-draws.astype(float)), rtol=6e-7)
    assert 17 < xoshiro.waiting_time(jnp.float32(1)) < 18


@pytest.mark.parametrize(
    ("problem", "moves"),
    [(TRIANGLE, "segments"), (TRIANGLE, "clusters"), (TRIANGLE, "both"), (TABLES, "segments"), (NEGATED, "segments")],
)
def test_each_move_samples_the_thermal_state(problem, moves):
    hamiltonian, beta = problem.at(0.5), 4.0
    model, thermal = jg.sse.prepare(hamiltonian, beta, moves), Thermal(hamiltonian, beta)
    strings = sampled(model)
    assert state_p_value(model, strings, thermal) > 1e-4
    error = assert_energy(model, strings, thermal.energy)
    # A 5% fault in the field's weight would show.
    faulty = Thermal(problem.with_fields(1.05 * problem.fields).at(0.5), beta)
    assert abs(faulty.energy - thermal.energy) > 6 * error


def test_clusters_without_fields_sample_the_thermal_state():
    hamiltonian = jg.model.chain(3, couplings=[1.0, -0.6], fields=0.7).at()
    model, thermal = jg.sse.prepare(hamiltonian, 2.0), Thermal(hamiltonian, 2.0)
    assert model.neighbourhoods is None
    strings = sampled(model)
    assert state_p_value(model, strings, thermal) > 1e-4
    assert assert_energy(model, strings, thermal.energy) < 0.005 * abs(thermal.energy)


def test_a_hub_with_many_neighbours():
    strong = {(0, 38): 0.8, (0, 39): -0.6, (38, 39): 0.5}
    star = jg.model.ising({(0, leaf): 1e-6 for leaf in range(1, 38)} | strong)
    model = jg.sse.prepare(star.with_fields(dict.fromkeys(range(1, 38), 0.0)).at(0.5), 4.0, "segments")
    exact = Thermal(jg.model.ising(strong).at(0.5), 4.0).energy
    assert assert_energy(model, sampled(model, 1500, 20, slices=1), exact) < 0.012 * abs(exact)


@settings(deadline=None, derandomize=True, max_examples=20, database=None)
@given(st.integers(0, 2**31), st.floats(0, 1), st.floats(0.01, 20), st.sampled_from(["segments", "clusters"]))
def test_strings_stay_sorted_counted_and_periodic(seed, s, beta, moves):
    model = jg.sse.prepare(TRIANGLE.at(s), beta, moves)
    strings = sweep(jax.random.key(seed), model, jg.sse.init(jax.random.key(seed), model, 5, 3, 48), 4)
    flips, counts, bits, full = map(np.asarray, strings)
    assert not full
    assert np.array_equal(flips < END, np.arange(48) < counts[..., None])
    assert np.all((np.diff(flips) > 0) | (flips[..., 1:] == END)) and flips.min() >= 0
    assert np.array_equal((bits + counts) % 2, np.roll(bits, -1, axis=-1))


@pytest.mark.parametrize("moves", ["segments", "clusters"])
def test_a_full_string_is_flagged_and_a_redo_gives_the_unbounded_chain(moves):
    model, key = jg.sse.prepare(TRIANGLE.at(0.2), 20.0, moves), jax.random.key(0)
    short = jg.sse.init(key, model, 5, 3, 4)
    assert sweep(key, model, short, 4).full
    redone, roomy = (sweep(key, model, jg.sse.grow(short, slots), 4) for slots in (48, 96))
    assert not redone.full
    assert np.array_equal(redone.flips, roomy.flips[..., :48]) and np.array_equal(redone.bits, roomy.bits)


def test_instances_sweep_under_the_users_vmap_in_64_bit_mode():
    hamiltonians, beta = [NEGATED.at(0.3), TABLES.at(0.6)], 4.0
    with jax.enable_x64(True):
        models = jg.sse.prepare(hamiltonians, beta)

        def one_chain(key, model):
            return jg.sse.energy(model, jg.sse.sweep(key, model, jg.sse.init(key, model, 1, 2, 24), 40))[0]

        keys = jax.random.split(jax.random.key(0), (2, 2000))
        energies = np.asarray(jax.jit(jax.vmap(jax.vmap(one_chain, (0, None))))(keys, models))
    assert_close(energies.mean(axis=1), stats.sem(energies, axis=1), [Thermal(h, beta).energy for h in hamiltonians])


def test_exchange_keeps_each_replica_at_its_own_thermal_state():
    hamiltonians = [NEGATED.at(s) for s in (0.3, 0.45, 0.6)]
    models = jg.sse.prepare(hamiltonians, 4.0)
    replicas = [jax.tree.map(lambda x, r=r: x[r], models) for r in range(3)]
    strings = jax.tree.map(
        lambda *x: jnp.stack(x), *(sampled(replica, sweeps=30 + r) for r, replica in enumerate(replicas))
    )
    # Chains of equal seed are not independent, so each replica's are shifted against the others'.
    strings = jax.tree.map(
        lambda x: jnp.stack([jnp.roll(x[r], 7 * r, 1) for r in range(3)]) if x.ndim > 1 else x, strings
    )
    for step in range(6):
        strings, source = jax.jit(exchange)(jax.random.key(step), models, strings, step % 2)
        assert 0.1 < np.mean(source[1] != 1) < 0.9
    for r, hamiltonian in enumerate(hamiltonians):
        assert_energy(replicas[r], jax.tree.map(lambda x, r=r: x[r], strings), Thermal(hamiltonian, 4.0).energy)


def test_a_new_instance_s_or_beta_compiles_nothing():
    problem, key = small(), jax.random.key(0)
    relabelled = jg.model.one_in_three((6 - problem.terms.spins).tolist(), weights=[1, 2, 3, 4, 5])
    models = [
        jg.sse.prepare(p.at(s), beta) for p, s, beta in ((problem, 0.5, 4), (problem, 0.3, 9), (relabelled, 0.6, 2))
    ]
    strings = jg.sse.init(key, models[0], 3)
    with compilations() as first:
        sweep(key, models[0], strings, 2)
    with compilations() as later:
        counts = [np.asarray(sweep(key, model, strings, 5).counts).sum() for model in models]
    assert first and not later
    assert len(set(counts)) == 3


@pytest.mark.parametrize(("wide", "slices", "points"), [(False, 3, 128), (False, 8, 5), (True, 2, 64)])
def test_integrals_and_grids_match_a_walk_along_the_world_lines(wide, slices, points):
    """With flips of different spins at one tick, a padded term, and a last tile that overlaps."""
    problem = jg.model.one_in_three([[1, -2, 3], [-1, 2, 4], [2, 3, -4]], weights=[1e9, 0.8, 1.1])
    model, generator, chains = jg.sse.prepare(problem.at(0.5), 1.0), np.random.default_rng(0), 47
    flipping = generator.random((len(model.fields), chains, slices, 16)) < 0.4
    flips = np.sort(np.where(flipping, np.arange(16) * (END // 16), END), axis=-1)
    states = np.cumsum(flipping.reshape(*flipping.shape[:2], -1), axis=-1) % 2  # after each sixteenth's start
    bits = (states[..., ::16] - flipping[..., 0]) % 2
    flips = np.pad(flips, [(0, 0)] * 3 + [(0, 2)], constant_values=END)
    strings = Strings(*(jnp.asarray(x, jnp.int32) for x in (flips, flipping.sum(axis=-1), bits)), False)
    costs = problem.terms.violated(states[np.asarray(model.site_of_spin)].T).T * problem.terms.weights[:, None, None]
    key = jax.random.key(0)
    with traced_wide(wide):
        averages, grid = jax.jit(
            lambda: (term_averages(model.terms, strings), terms_on_grid(key, model.terms, strings, points))
        )()
    assert np.allclose(averages[:3], costs.mean(axis=-1), rtol=1e-6) and not averages[3:].any()
    times = (np.arange(points) + np.asarray(jax.random.uniform(key, (chains, 1)), float)) / points
    assert np.allclose(grid[:3], np.take_along_axis(costs, (times * 16 * slices).astype(int)[None], axis=-1))


def test_the_accelerators_segment_move_samples_terms_of_three_spins():
    hamiltonian = NEGATED.at(0.5)
    model, thermal = jg.sse.prepare(hamiltonian, 2.0), Thermal(hamiltonian, 2.0)
    with traced_wide(True):
        strings = sampled(model, 4000, sweeps=15, slices=2, slots=12)
    assert state_p_value(model, strings, thermal) > 1e-4
    assert assert_energy(model, strings, thermal.energy) < 0.02


def test_a_large_dense_model_with_a_wide_clause_compiles_under_a_users_plain_jit():
    """XLA gives large reductions to a library, which the sampler's fused loops cannot call."""
    pairs = [[i, j] for i in range(1, 41) for j in range(1, i)]
    model = jg.sse.prepare(jg.model.sat([*pairs, list(range(1, 32))]).at(0.01), 1.0)

    def measured(key):
        strings = jg.sse.sweep(key, model, jg.sse.init(key, model, 2, 64, 8), 3)
        return strings.full, jg.sse.energy(model, strings), jg.sse.sigma_z(key, model, strings, 4096)

    full, energies, spins = jax.jit(measured)(jax.random.key(0))
    assert not full and np.isfinite(energies).all() and set(np.unique(spins)) == {-1, 1}
