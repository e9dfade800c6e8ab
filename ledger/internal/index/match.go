package index

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"sync"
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
	return item.Value(func(page []byte) error {
		found, err := findInPage(page, l.term)
		use(found.within(p.low-p.base, p.high-p.base))
		return err
	})
}

// scan reads one filter's column.
type scan struct {
	*cursor
	filter
}

// reader reads the conditions of one group.
type reader struct {
	lookups []lookup
	scans   []scan
}

// search is one run of a plan.
type search struct {
	*view
	ctx    context.Context
	table  byte
	hasher *hasher
	blocks Blocks
	out    *pager
	steps  int
}

func (s *search) run(plan *plan) error {
	if s.Height == 0 || plan.low > plan.high {
		return nil
	}
	low, lowErr := s.firstItem(s.table, plan.low)
	high, highErr := s.firstItem(s.table, plan.high+1)
	if err := errors.Join(lowErr, highErr); err != nil {
		return err
	}
	if len(plan.groups) == 0 && !plan.reread {
		s.out.add(int(high-low), func(i int) uint64 { return low + uint64(i) })
		return nil
	}
	if len(plan.groups) == 0 {
		if err := s.spend(int(high-low) * stepsPerRecord); err != nil {
			return err
		}
	}

	readers := make([]reader, len(plan.groups))
	for i, g := range plan.groups {
		for _, term := range g.terms {
			l := s.lookup(s.table, term, s.out.descending)
			defer l.close()
			readers[i].lookups = append(readers[i].lookups, l)
		}
		for _, f := range g.filters {
			c := newCursor(s.txn, key(columnKind, s.table, f.tag), false)
			defer c.close()
			readers[i].scans = append(readers[i].scans, scan{c, f})
		}
	}
	for p := range s.parts(s.table, low, high, s.out.descending) {
		if err := s.match(p, plan, readers); err != nil {
			return err
		}
	}
	return nil
}

// spend counts steps, and ends a search that must not go on.
func (s *search) spend(steps int) error {
	if s.steps += steps; s.steps > MaxSteps {
		return fmt.Errorf("%w: it would read more than %d entries of the index; narrow it by %s, or add a condition with ='text'",
			ErrTooCostly, MaxSteps, heightTagOf(s.table))
	}
	return s.ctx.Err()
}

// bill returns the steps that the cursor has taken since it was last asked.
func (c *cursor) bill() (steps int) {
	steps, c.cost = c.cost, 0
	return steps
}

func (s *search) match(p part, plan *plan, readers []reader) error {
	if len(readers) == 1 && len(readers[0].lookups) == 1 && len(readers[0].scans) == 0 && !plan.reread {
		return s.matchTerm(p, readers[0].lookups[0])
	}
	refs, err := s.intersect(p, readers)
	if err == nil && plan.reread {
		refs, err = s.reread(p, plan.filters, refs)
	}
	s.out.add(len(refs), func(i int) uint64 { return p.base + refs[i].item() })
	return err
}

// oneEach keeps one ref of each item.
func oneEach(refs []ref) []ref {
	return slices.CompactFunc(refs, func(a, b ref) bool { return a.item() == b.item() })
}

// matchTerm answers a lone equality from the counts in its pages, and reads only the refs it returns.
func (s *search) matchTerm(p part, l lookup) error {
	steps := 0
	err := l.read(p, func(found postings) {
		if found.repeats == 0 {
			s.out.add(found.len(), func(i int) uint64 { return p.base + found.at(i).item() })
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
		s.out.add(n, func(i int) uint64 { return p.base + distinct()[min(i, len(distinct())-1)].item() })
	})
	return errors.Join(err, s.spend(steps+l.bill()))
}

// intersect returns a ref of each item that has an event for every group. If the query has a term,
// it costs in proportion to the rarest.
func (s *search) intersect(p part, readers []reader) (refs []ref, err error) {
	if len(readers) == 0 {
		for item := p.low; item < p.high; item++ {
			refs = append(refs, newRef(item-p.base, 0))
		}
		return refs, nil
	}
	if readers, err = s.rarestFirst(p, readers); err != nil {
		return nil, err
	}
	for i, r := range readers {
		// The group's first condition names events of the items that are left, and the others sift those.
		switch {
		case i > 0 && len(refs) == 0:
			return nil, nil
		case len(r.lookups) > 0:
			refs, err = s.lookUp(p, r.lookups[0], refs)
			r.lookups = r.lookups[1:]
		case i == 0:
			refs, err = s.collect(p, r.scans[0])
			r.scans = r.scans[1:]
		default:
			refs, err = s.sift(p, r.scans[0], refs, itemOf)
			r.scans = r.scans[1:]
		}
		for j := 0; j < len(r.lookups) && err == nil; j++ {
			if err = s.spend(len(refs) + r.lookups[j].bill()); err == nil {
				err = r.lookups[j].read(p, func(found postings) { refs = slices.DeleteFunc(refs, func(r ref) bool { return !found.has(r) }) })
			}
		}
		for j := 0; j < len(r.scans) && err == nil; j++ {
			refs, err = s.sift(p, r.scans[j], refs, eventOf)
		}
		if err != nil {
			return nil, err
		}
		refs = oneEach(refs)
	}
	return refs, nil
}

// rarestFirst orders the groups, and each one's terms, by how often they occur in a part. It returns
// none if a term does not occur.
func (s *search) rarestFirst(p part, readers []reader) ([]reader, error) {
	counts := make(map[uint64]int)
	for _, r := range readers {
		for _, l := range r.lookups {
			err := l.read(p, func(found postings) { counts[l.term] = found.len() })
			if err = errors.Join(err, s.spend(l.bill())); err != nil || counts[l.term] == 0 {
				return nil, err
			}
		}
		slices.SortFunc(r.lookups, func(a, b lookup) int { return cmp.Compare(counts[a.term], counts[b.term]) })
	}
	fewest := func(r reader) int {
		if len(r.lookups) == 0 {
			return math.MaxInt
		}
		return counts[r.lookups[0].term]
	}
	slices.SortStableFunc(readers, func(a, b reader) int { return cmp.Compare(fewest(a), fewest(b)) })
	return readers, nil
}

// lookUp returns a term's refs in the items of among, or in all if that is nil.
func (s *search) lookUp(p part, l lookup, among []ref) (refs []ref, err error) {
	err = l.read(p, func(found postings) {
		if among == nil {
			refs = found.refs()
		}
		for _, r := range among {
			for i := found.from(itemOf(r)); i < found.len() && found.at(i).item() == r.item(); i++ {
				refs = append(refs, found.at(i))
			}
		}
	})
	return refs, errors.Join(err, s.spend(max(len(refs), len(among))+l.bill()))
}

// collect returns the refs of all the part's values that pass a filter.
func (s *search) collect(p part, column scan) (refs []ref, err error) {
	for from := p.low; from < p.high && err == nil; {
		from, err = s.nextChunk(p, column, from, func(r ref, value []byte) {
			if column.passes(value) {
				refs = append(refs, r)
			}
		})
	}
	return refs, err
}

// The scopes of a sift.
func itemOf(r ref) ref  { return newRef(r.item(), 0) }
func eventOf(r ref) ref { return r }

// sift returns the refs of the values that pass a filter, in the same item or the same event as one
// of among. It reads only their chunks.
func (s *search) sift(p part, column scan, among []ref, scope func(ref) ref) (refs []ref, err error) {
	for len(among) > 0 {
		next, err := s.nextChunk(p, column, p.base+among[0].item(), func(r ref, value []byte) {
			for len(among) > 0 && scope(among[0]) < scope(r) {
				among = among[1:]
			}
			if len(among) > 0 && scope(among[0]) == scope(r) && column.passes(value) {
				refs = append(refs, r)
			}
		})
		if err != nil {
			return nil, err
		}
		for len(among) > 0 && p.base+among[0].item() < next {
			among = among[1:]
		}
	}
	return refs, nil
}

// nextChunk visits the part's values in the next chunk from an item on, and returns the item after it.
func (s *search) nextChunk(p part, column scan, from uint64, visit func(ref, []byte)) (next uint64, err error) {
	chunk := column.seek(key(columnKind, s.table, column.tag, from))
	if chunk == nil {
		return p.high, s.spend(column.bill())
	}
	steps := 0
	err = chunk.Value(func(data []byte) error {
		return readChunk(data, func(item, event uint64, value []byte) {
			steps += column.weight * (1 + len(value)/bytesPerStep)
			if from <= item && item < p.high && s.steps+steps <= MaxSteps {
				visit(newRef(item-p.base, event), value)
			}
		})
	})
	return numberIn(chunk.Key(), 1) + 1, errors.Join(err, s.spend(steps+column.bill()))
}
