package index

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	cmttypes "github.com/cometbft/cometbft/types"
)

// plan is a query, sorted by how each condition is answered. It matches what a subscription would,
// except that the conditions on one type of event must all hold in one event.
type plan struct {
	// The heights are those from low to high.
	low, high int64
	groups    []*group
	// reread is set if the index only narrows the search, and these conditions must be checked against the
	// blocks.
	reread  bool
	filters []filter
	// generous is set if the plan does more than the literal one would.
	generous bool
}

// group is the conditions on one type of event.
type group struct {
	eventType string
	// terms are the equalities of text.
	terms   []uint64
	filters []filter
}

// filter is a condition, as a test that some value of an attribute must pass.
type filter struct {
	name   string
	tag    uint64
	passes func(value []byte) bool
	// weight is how many times over the test reads a value.
	weight int
}

// eventTypeOf takes all before the last dot, as CometBFT does.
func eventTypeOf(name string) string { return name[:max(strings.LastIndexByte(name, '.'), 0)] }

// kindsOf returns the values of tm.event that a table's items have.
func kindsOf(table byte) []string {
	if table == txTable {
		return []string{cmttypes.EventTx}
	}
	return []string{cmttypes.EventNewBlock, cmttypes.EventNewBlockEvents, cmttypes.EventNewBlockHeader}
}

// plan makes a query's plan. A literal one takes the cheapest reading of each condition: 5 is equal
// only to the text 5, and a name with a dot is an attribute's, with the type before its last dot.
func (s *search) plan(conditions syntax.Query, literal bool) (*plan, error) {
	p, h := &plan{low: s.Earliest, high: s.Height}, s.hasher
	for _, c := range conditions {
		f := newFilter(c, h.tag(c.Tag))
		// A subscription takes the name of a type for an empty value, so that "transfer EXISTS" holds.
		asType := f.passes(nil)
		switch {
		case c.Tag == cmttypes.EventTypeKey:
			if !slices.ContainsFunc(kindsOf(s.table), func(kind string) bool { return f.passes([]byte(kind)) }) {
				p.high = 0
			}
		case asType && (c.Tag == "tm" || s.table == txTable && (c.Tag == "tx" || c.Tag == txHashTag)):
			// Every item has these.
		case c.Tag == heightTagOf(s.table) && c.Op != syntax.TContains:
			if err := p.narrow(c); err != nil {
				return nil, err
			}
		case s.table == txTable && namesHash(c):
			hash, _ := hex.DecodeString(c.Arg.Value()) // SearchTxs has checked it.
			p.groups = append(p.groups, &group{eventType: c.Tag, terms: []uint64{h.tx(hash)}})
		case c.Tag == heightTagOf(s.table), s.table == txTable && c.Tag == txHashTag, asType && !strings.Contains(c.Tag, "."):
			if s.blocks == nil {
				return nil, fmt.Errorf("%w: the index alone cannot answer %s", ErrBadQuery, c)
			}
			p.reread, p.filters = true, append(p.filters, f)
		case asType && !literal && s.blocks != nil && !s.hasColumn(f.tag):
			p.reread, p.generous, p.filters = true, true, append(p.filters, f)
		case c.Op == syntax.TEq && (literal || c.Arg.Type == syntax.TString):
			g := p.groupOf(c.Tag)
			g.terms, p.filters = append(g.terms, h.term(f.tag, c.Arg.Value())), append(p.filters, f)
		default:
			g := p.groupOf(c.Tag)
			g.filters, p.filters = append(g.filters, f), append(p.filters, f)
			p.generous = p.generous || c.Op == syntax.TEq
		}
	}
	if !literal && s.blocks != nil && p.mayShareAType() {
		p.reread, p.generous = true, true
	}
	return p, nil
}

func (p *plan) groupOf(name string) *group {
	eventType := eventTypeOf(name)
	if at := slices.IndexFunc(p.groups, func(g *group) bool { return g.eventType == eventType }); at >= 0 {
		return p.groups[at]
	}
	p.groups = append(p.groups, &group{eventType: eventType})
	return p.groups[len(p.groups)-1]
}

// mayShareAType reports whether two groups could be about one type whose keys have dots, as
// wasm.to and wasm.fee.sum are. The index does not know where a type ends.
func (p *plan) mayShareAType() bool {
	roots := make(map[string]bool)
	for _, g := range p.groups {
		root, _, _ := strings.Cut(g.eventType, ".")
		if roots[root] {
			return true
		}
		roots[root] = true
	}
	return false
}

func (s *search) hasColumn(tag uint64) bool {
	prefix := key(columnKind, s.table, tag)
	c := newCursor(s.txn, prefix, false)
	defer c.close()
	return c.seek(prefix) != nil
}

// newFilter makes a condition's test. A value of another kind than its argument fails it.
func newFilter(c syntax.Condition, tag uint64) filter {
	f, text := filter{name: c.Tag, tag: tag, weight: 1}, []byte(c.Arg.Value())
	switch {
	case c.Op == syntax.TExists:
		f.passes = func([]byte) bool { return true }
	case c.Op == syntax.TContains:
		f.passes = func(value []byte) bool { return bytes.Contains(value, text) }
	case c.Arg.Type == syntax.TString:
		f.passes = func(value []byte) bool { return bytes.Equal(value, text) }
	case c.Arg.Type == syntax.TNumber:
		bound, valid := boundOf(c)
		holds := func(value []byte) bool {
			n, ok := parseNumber(value)
			return ok && valid && satisfies(c.Op, n.compare(&bound))
		}
		// A subscription reads 8atom as 8. CometBFT's index reads -7 and 1e2 as well.
		f.passes = func(value []byte) bool {
			lead := leadingNumber(value)
			return holds(lead) || len(lead) < len(value) && holds(value)
		}
	default:
		parse, bound := syntax.ParseTime, c.Arg.Time()
		if c.Arg.Type == syntax.TDate {
			parse = syntax.ParseDate
		}
		f.weight = stepsPerTime
		f.passes = func(value []byte) bool {
			t, err := parse(string(value))
			return err == nil && satisfies(c.Op, t.Compare(bound))
		}
	}
	return f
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
	if !ok {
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
