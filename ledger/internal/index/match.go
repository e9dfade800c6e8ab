package index

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
)

// part is the items of one segment, or of the tail, that a search covers.
type part struct {
	segment uint64
	// tail is nil for a sealed segment.
	tail *tail
	// The items are those from low to below high. Refs count from base.
	base, low, high uint64
}

// parts splits a range of a table's items by segment. One at a time is searched, which bounds memory.
func (v *view) parts(table byte, low, high uint64, descending bool) iter.Seq[part] {
	return func(yield func(part) bool) {
		sealed := len(v.bases[table])
		for i := range sealed + 1 {
			if descending {
				i = sealed - i
			}
			base, end := v.segment(table, i)
			p := part{segment: v.Extents[table].FirstSegment + uint64(i), base: base, low: max(low, base), high: min(high, end)}
			if i == sealed {
				p.tail = v.tails[table]
			}
			if p.low < p.high && !yield(p) {
				return
			}
		}
	}
}

// lookup reads one term's postings, part by part.
type lookup struct {
	*cursor
	table byte
	term  uint64
}

func (v *view) lookup(table byte, term uint64, descending bool) lookup {
	return lookup{newCursor(v.txn, key(pageKind, table, bucketOf(term)), descending), table, term}
}

// read lends the postings to use, which must read nothing else: Badger holds a lock meanwhile.
func (l lookup) read(p part, use func(postings)) error {
	if p.tail != nil {
		use(p.tail.find(l.term).within(p.low-p.base, p.high-p.base))
		return nil
	}
	item := l.get(key(pageKind, l.table, bucketOf(l.term), p.segment))
	if item == nil {
		use(postings{})
		return nil
	}
	return readValue(item, func(page []byte) error {
		found, err := findInPage(page, l.term)
		use(found.within(p.low-p.base, p.high-p.base))
		return err
	})
}

// scan reads one filter's column.
type scan struct {
	*cursor
	*filter
}

// matcher runs a plan.
type matcher struct {
	ctx     context.Context
	table   byte
	lookups []lookup
	scans   []scan
	steps   int
}

func (v *view) search(ctx context.Context, table byte, conditions syntax.Query, h *hasher, out *pager) error {
	plan, err := v.plan(table, conditions, h)
	if err != nil || v.Height == 0 || plan.low > plan.high {
		return err
	}
	low, lowErr := v.firstItem(table, plan.low)
	high, highErr := v.firstItem(table, plan.high+1)
	if err := errors.Join(lowErr, highErr); err != nil {
		return err
	}
	if len(plan.terms)+len(plan.filters) == 0 {
		out.add(int(high-low), func(i int) uint64 { return low + uint64(i) })
		return nil
	}

	m := &matcher{ctx: ctx, table: table}
	for _, term := range plan.terms {
		l := v.lookup(table, term, out.descending)
		defer l.close()
		m.lookups = append(m.lookups, l)
	}
	for _, f := range plan.filters {
		c := newCursor(v.txn, key(columnKind, table, f.tag), false)
		defer c.close()
		m.scans = append(m.scans, scan{c, f})
	}
	for p := range v.parts(table, low, high, out.descending) {
		if err := m.match(p, out); err != nil {
			return err
		}
	}
	return nil
}

// spend counts steps, with those that a cursor has taken, and ends a search that must not go on.
func (m *matcher) spend(steps int, c *cursor) error {
	m.steps += steps + c.cost
	c.cost = 0
	if m.steps > MaxSteps {
		return fmt.Errorf("%w: it would read more than %d entries of the index; narrow it by %s, or add a condition with =",
			ErrTooCostly, MaxSteps, [...]string{txTable: txHeightTag, blockTable: blockHeightTag}[m.table])
	}
	return m.ctx.Err()
}

func (m *matcher) match(p part, out *pager) error {
	if len(m.lookups) == 1 && len(m.scans) == 0 {
		return m.matchTerm(p, out)
	}
	var refs []ref
	var err error
	scans := m.scans
	if len(m.lookups) > 0 {
		refs, err = m.intersect(p)
	} else {
		refs, err = m.collect(p, scans[0])
		scans = scans[1:]
	}
	for i := 0; i < len(scans) && err == nil; i++ {
		refs, err = m.sift(p, scans[i], refs)
	}
	refs = oneEach(refs)
	out.add(len(refs), func(i int) uint64 { return p.base + refs[i].item() })
	return err
}

// oneEach keeps one ref of each item.
func oneEach(refs []ref) []ref {
	return slices.CompactFunc(refs, func(a, b ref) bool { return a.item() == b.item() })
}

// matchTerm answers a lone equality from the counts in its pages, and reads only the refs it returns.
func (m *matcher) matchTerm(p part, out *pager) error {
	steps := 0
	err := m.lookups[0].read(p, func(found postings) {
		if found.repeats == 0 {
			out.add(found.len(), func(i int) uint64 { return p.base + found.at(i).item() })
			return
		}
		distinct := sync.OnceValue(func() []ref {
			steps = found.len()
			return oneEach(found.refs())
		})
		n := found.len() - found.repeats
		if found.repeats < 0 {
			n = len(distinct())
		}
		out.add(n, func(i int) uint64 { return p.base + distinct()[min(i, len(distinct())-1)].item() })
	})
	return errors.Join(err, m.spend(steps, m.lookups[0].cursor))
}

// intersect returns the refs that every term has. It costs in proportion to the rarest.
func (m *matcher) intersect(p part) (refs []ref, err error) {
	rarest, fewest := 0, -1
	for i, l := range m.lookups {
		err := l.read(p, func(found postings) {
			if fewest < 0 || found.len() < fewest {
				rarest, fewest = i, found.len()
			}
		})
		if err = errors.Join(err, m.spend(0, l.cursor)); err != nil || fewest == 0 {
			return nil, err
		}
	}
	if err := m.lookups[rarest].read(p, func(found postings) { refs = found.refs() }); err != nil {
		return nil, err
	}
	for i, l := range m.lookups {
		if err = m.spend(len(refs), l.cursor); err == nil && i != rarest {
			err = l.read(p, func(found postings) { refs = slices.DeleteFunc(refs, func(r ref) bool { return !found.has(r) }) })
		}
		if err != nil {
			return nil, err
		}
	}
	return refs, nil
}

// collect returns the refs of all the part's values that pass a filter.
func (m *matcher) collect(p part, s scan) (refs []ref, err error) {
	for from := p.low; from < p.high && err == nil; {
		from, err = m.nextChunk(p, s, from, func(r ref, value []byte) {
			if s.passes(value) {
				refs = append(refs, r)
			}
		})
	}
	return refs, err
}

// sift keeps the refs whose event has a value that passes a filter. It reads only their chunks.
func (m *matcher) sift(p part, s scan, refs []ref) ([]ref, error) {
	kept := refs[:0]
	for len(refs) > 0 {
		next, err := m.nextChunk(p, s, p.base+refs[0].item(), func(r ref, value []byte) {
			for len(refs) > 0 && refs[0] < r {
				refs = refs[1:]
			}
			if len(refs) > 0 && refs[0] == r && s.passes(value) {
				kept, refs = append(kept, r), refs[1:]
			}
		})
		if err != nil {
			return nil, err
		}
		for len(refs) > 0 && p.base+refs[0].item() < next {
			refs = refs[1:]
		}
	}
	return kept, nil
}

// nextChunk visits the part's values in the next chunk from an item on, and returns the item after it.
func (m *matcher) nextChunk(p part, s scan, from uint64, visit func(ref, []byte)) (next uint64, err error) {
	chunk := s.seek(key(columnKind, m.table, s.tag, from))
	if chunk == nil {
		return p.high, m.spend(0, s.cursor)
	}
	steps := 0
	err = readValue(chunk, func(data []byte) error {
		return readChunk(data, func(item, event uint64, value []byte) {
			steps += s.weight * (1 + len(value)/bytesPerStep)
			if from <= item && item < p.high && m.steps+steps <= MaxSteps {
				visit(newRef(item-p.base, event), value)
			}
		})
	})
	return numberIn(chunk.Key(), 1) + 1, errors.Join(err, m.spend(steps, s.cursor))
}
