package seating

import (
	"math"
	"math/big"
)

// Odds are the chances that an attacker draws enough seats of a committee.
type Odds struct {
	// Halt is the chance of a third of the seats or more, which can stop or fork the shard.
	Halt float64 `json:"halt"`
	// Forge is the chance of more than two thirds, which can certify anything.
	Forge float64 `json:"forge"`
}

// CaptureOdds returns the odds for one committee, when the attacker has a share of the stake
// between 0 and 1. Each seat is taken to be the attacker's independently of the others, which is
// what the draws come to when stake is split among many small miners. The binomial sums are exact
// up to the final rounding.
func CaptureOdds(committeeSize int, share *big.Rat) Odds {
	quorum := committeeSize*2/3 + 1
	return Odds{
		Halt:  atLeast(committeeSize-quorum+1, committeeSize, share),
		Forge: atLeast(quorum, committeeSize, share),
	}
}

// InAny returns the odds for at least one of several independent committees.
func (o Odds) InAny(committees int) Odds {
	once := func(p float64) float64 { return -math.Expm1(float64(committees) * math.Log1p(-p)) }
	return Odds{Halt: once(o.Halt), Forge: once(o.Forge)}
}

// atLeast returns the chance of k or more successes in n trials of chance p.
func atLeast(k, n int, p *big.Rat) float64 {
	power := func(base *big.Int, exponent int) *big.Int {
		return new(big.Int).Exp(base, big.NewInt(int64(exponent)), nil)
	}
	win, lose := p.Num(), new(big.Int).Sub(p.Denom(), p.Num())
	sum, ways := new(big.Int), big.NewInt(1)
	for i := n; i >= k; i-- {
		term := new(big.Int).Mul(power(win, i), power(lose, n-i))
		sum.Add(sum, term.Mul(term, ways))
		// C(n, i−1) = C(n, i) × i ÷ (n − i + 1)
		ways.Mul(ways, big.NewInt(int64(i))).Quo(ways, big.NewInt(int64(n-i+1)))
	}
	chance, _ := new(big.Rat).SetFrac(sum, power(p.Denom(), n)).Float64()
	return chance
}
