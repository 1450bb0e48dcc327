import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import assert_close, compilations, small

import jaxgap as jg
from jaxgap.diagonalise.thermal import Thermal
from jaxgap.sse import xoshiro
from jaxgap.sse.exchange import exchange
from jaxgap.sse.strings import END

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


def test_a_spin_with_more_neighbours_than_a_word_has_bits():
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


def test_exchange_keeps_each_rung_at_its_own_thermal_state():
    hamiltonians = [NEGATED.at(s) for s in (0.3, 0.45, 0.6)]
    models = jg.sse.prepare(hamiltonians, 4.0)
    rungs = [jax.tree.map(lambda x, r=r: x[r], models) for r in range(3)]
    strings = jax.tree.map(lambda *x: jnp.stack(x), *(sampled(rung, sweeps=30 + r) for r, rung in enumerate(rungs)))
    # Chains of equal seed are not independent, so each rung's are shifted against the others'.
    strings = jax.tree.map(
        lambda x: jnp.stack([jnp.roll(x[r], 7 * r, 1) for r in range(3)]) if x.ndim > 1 else x, strings
    )
    for step in range(6):
        strings, source = jax.jit(exchange)(jax.random.key(step), models, strings, step % 2)
        assert 0.1 < np.mean(source[1] != 1) < 0.9
    for r, hamiltonian in enumerate(hamiltonians):
        assert_energy(rungs[r], jax.tree.map(lambda x, r=r: x[r], strings), Thermal(hamiltonian, 4.0).energy)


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
