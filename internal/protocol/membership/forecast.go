package membership

import (
	"iter"

	"github.com/shardmint/shardmint/internal/base/canon"
)

// Forecast yields the plans of n reshardings after p, were the registry to stay as it is. The real
// seeds come from blocks and cannot be known, so these are a sample, and the same at every call.
func (p *Plan) Forecast(registry Registry, n int) iter.Seq[*Plan] {
	return func(yield func(*Plan) bool) {
		plan := p
		for i := range int64(n) {
			plan = plan.redraw(plan.rotation(i+1), registry, canon.For("forecast").Int64(i).Sum())
			if !yield(plan) {
				return
			}
		}
	}
}
