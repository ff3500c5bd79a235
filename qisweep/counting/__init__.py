"""The error probabilities of a hypothesis test on independent trials. There is no optics here.

A *sample* has N trials, which for a lidar are its shots. Each trial has one of a few *outcomes*,
such as a coincidence or no click. An outcome has the probability p0 with no object and p1 with the
object, and a *score*, which is usually its log-likelihood ratio log(p1/p0). The test reports an
object if the sum Λ of the scores is above a threshold τ. The paper (arXiv:2307.10785) calls Λ the
log-likelihood value, or LLV. All quantities here are pure numbers.

    α = P(Λ > τ) with no object      the probability of a false alarm, P_FA
    β = P(Λ ≤ τ) with the object     the probability of a miss, 1 − P_D
    φ = 1 − α − β at τ = 0           the distinguishability, Eq. (19) of the paper
    d' = Q⁻¹(α) + Q⁻¹(β)             the deflection, where Q is the Gaussian tail function

By the Neyman-Pearson lemma, a threshold on the log-likelihood ratio gives the least β for a given
α. Counts are whole numbers, so to have exactly that α the test must decide a tie at random. This
randomised test is called the *best test*.

The paper takes Λ to be Gaussian. That fails when a sample has few counts, or when α is small. This
package uses the true multinomial distribution of the counts, and gives each point of a sweep the
cheapest method that is accurate there. Arrays have the points on their last axis.

What is asked:

- `experiment` describes the trials, and the fading, drift and clustering of the counts.
- `demand` holds the α and β that a test must meet, and `questions` lists what can be asked.

How it is answered, from the top down:

- `expansion` answers in closed form where the counts are many (Cornish-Fisher expansion).
- `solving` sends the other points to the methods below, as one JAX computation.
- `searches` finds the fewest trials that meet a demand, and `strength` the weakest return that
  does. Their first guesses come from `starts`.
- `binomial` and `overlap` give α and β together, if nothing varies from sample to sample.
- `hypotheses` gives α and β in the general case, from the tail probabilities in `errors`.
- A tail, as `tails` defines it, comes from `saddle_point` if all counts are many, and otherwise
  from `enumeration`. `choosing` decides which, and `averaging` averages either over fading, drift
  and `clusters`.

`gaussian` stands apart. It averages the paper's Gaussian formula over fading.
"""
