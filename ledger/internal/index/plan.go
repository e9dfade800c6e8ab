package index

import (
	"bytes"
	"fmt"
	"slices"
	"sort"
	"strconv"

	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
)

// plan is a query, sorted by how each condition is answered. As in CometBFT, the conditions on
// attributes must all hold in one event, and the bounds on one attribute for one value.
type plan struct {
	// The heights are those from low to high.
	low, high int64
	// terms are the equalities, which compare text: 5 is not 5.0.
	terms   []uint64
	filters []*filter
}

// filter is tests that one value of a column must pass.
type filter struct {
	tag   uint64
	tests []func(value []byte) bool
	// weight is how many times over the tests read a value.
	weight int
}

func (f *filter) passes(value []byte) bool {
	return !slices.ContainsFunc(f.tests, func(test func([]byte) bool) bool { return !test(value) })
}

func (v *view) plan(table byte, conditions syntax.Query, h *hasher) (*plan, error) {
	p := &plan{low: v.Earliest, high: v.Height}
	ranges := make(map[uint64]*filter)
	for _, c := range conditions {
		tag := h.tag(c.Tag)
		switch {
		case table == txTable && c.Tag == txHeightTag, table == blockTable && c.Tag == blockHeightTag:
			if err := p.narrow(c); err != nil {
				return nil, err
			}
		case table == txTable && c.Tag == txHashTag:
			// It can only be EXISTS here, which is true of every transaction.
		case c.Op == syntax.TEq:
			p.terms = append(p.terms, h.term(tag, c.Arg.Value()))
		case c.Op == syntax.TExists:
			p.filters = append(p.filters, &filter{tag: tag, weight: 1})
		case c.Op == syntax.TContains:
			part := []byte(c.Arg.Value())
			contains := func(value []byte) bool { return bytes.Contains(value, part) }
			p.filters = append(p.filters, &filter{tag, []func([]byte) bool{contains}, 1})
		default:
			if ranges[tag] == nil {
				ranges[tag] = &filter{tag: tag}
				p.filters = append(p.filters, ranges[tag])
			}
			ranges[tag].bound(c)
		}
	}
	return p, nil
}

// bound adds a comparison with a number, a date or a time. A value of another kind fails it.
func (f *filter) bound(c syntax.Condition) {
	if c.Arg.Type == syntax.TNumber {
		bound, valid := boundOf(c)
		f.weight++
		f.tests = append(f.tests, func(value []byte) bool {
			n, ok := parseNumber(value)
			return ok && valid && satisfies(c.Op, n.compare(&bound))
		})
		return
	}
	parse, bound := syntax.ParseTime, c.Arg.Time()
	if c.Arg.Type == syntax.TDate {
		parse = syntax.ParseDate
	}
	f.weight += stepsPerTime
	f.tests = append(f.tests, func(value []byte) bool {
		t, err := parse(string(value))
		return err == nil && satisfies(c.Op, t.Compare(bound))
	})
}

func boundOf(c syntax.Condition) (number, bool) {
	bound, ok := parseNumber([]byte(c.Arg.Value()))
	return bound.trimmed(), ok
}

// satisfies reports whether a value passes a comparison, given its order against the bound.
func satisfies(op syntax.Token, order int) bool {
	switch {
	case order < 0:
		return op == syntax.TLt || op == syntax.TLeq
	case order > 0:
		return op == syntax.TGt || op == syntax.TGeq
	}
	return op == syntax.TEq || op == syntax.TLeq || op == syntax.TGeq
}

// narrow keeps the heights that pass a condition.
func (p *plan) narrow(c syntax.Condition) error {
	if c.Op == syntax.TExists {
		return nil
	}
	bound, ok := boundOf(c)
	if !ok || c.Op == syntax.TContains {
		return fmt.Errorf("%w: %s can only be compared with a number", ErrBadQuery, c.Tag)
	}
	firstWith := func(order int) int64 {
		return p.low + int64(sort.Search(int(max(p.high-p.low+1, 0)), func(i int) bool {
			height, _ := parseNumber(strconv.AppendInt(nil, p.low+int64(i), 10))
			return height.compare(&bound) >= order
		}))
	}
	at, above := firstWith(0), firstWith(1)
	switch c.Op {
	case syntax.TLt:
		p.high = at - 1
	case syntax.TLeq:
		p.high = above - 1
	case syntax.TGt:
		p.low = above
	case syntax.TGeq:
		p.low = at
	default:
		p.low, p.high = at, above-1
	}
	return nil
}
