package index

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sort"
	"sync"
)

const (
	bucketBits = 12
	buckets    = 1 << bucketBits
	refBytes   = 8
	entryBytes = 8 + refBytes
)

// ref is where a term occurs: an item, counted from the first of its segment, and an event of that
// item. For a transaction's hash the event is 0 if it succeeded and 1 if not.
type ref uint64

func newRef(item, event uint64) ref { return ref(item<<32 | event) }

func (r ref) item() uint64  { return uint64(r >> 32) }
func (r ref) event() uint64 { return uint64(uint32(r)) }

// entry is one occurrence of a term.
type entry struct {
	term uint64
	ref  ref
}

func bucketOf(term uint64) uint64 { return term >> (64 - bucketBits) }

// postings is refs in order. They have a fixed size, so that a long list is searched where it lies.
type postings struct {
	data []byte
	// repeats is how many refs have the item of the one before, or -1 if that is not known.
	repeats int
}

func (p postings) len() int     { return len(p.data) / refBytes }
func (p postings) at(i int) ref { return ref(binary.BigEndian.Uint64(p.data[i*refBytes:])) }

// from returns the place of the first ref that is not below r.
func (p postings) from(r ref) int {
	return sort.Search(p.len(), func(i int) bool { return p.at(i) >= r })
}

func (p postings) has(r ref) bool {
	i := p.from(r)
	return i < p.len() && p.at(i) == r
}

// within returns the refs of the items from low to below high.
func (p postings) within(low, high uint64) postings {
	part := postings{p.data[p.from(newRef(low, 0))*refBytes : p.from(newRef(high, 0))*refBytes], p.repeats}
	if p.repeats > 0 && part.len() < p.len() {
		part.repeats = -1
	}
	return part
}

func (p postings) refs() []ref {
	refs := make([]ref, p.len())
	for i := range refs {
		refs[i] = p.at(i)
	}
	return refs
}

// encodePage sorts entries and returns, for each term in order: the term, the number of its refs
// and of its repeats as varints, and the refs.
func encodePage(entries []entry) []byte {
	slices.SortFunc(entries, func(a, b entry) int {
		if a.term != b.term {
			return cmp.Compare(a.term, b.term)
		}
		return cmp.Compare(a.ref, b.ref)
	})
	page := make([]byte, 0, len(entries)*(entryBytes+2))
	for len(entries) > 0 {
		n, repeats := 1, 0
		for ; n < len(entries) && entries[n].term == entries[0].term; n++ {
			if entries[n].ref.item() == entries[n-1].ref.item() {
				repeats++
			}
		}
		page = binary.AppendUvarint(binary.AppendUvarint(appendNumbers(page, entries[0].term), uint64(n)), uint64(repeats))
		for _, e := range entries[:n] {
			page = appendNumbers(page, uint64(e.ref))
		}
		entries = entries[n:]
	}
	return page
}

// findInPage returns a term's postings, which share the page's memory.
func findInPage(page []byte, term uint64) (postings, error) {
	for r := (fields{data: page}); len(r.data) > 0; {
		head, n, repeats := r.bytes(8), r.varint(), r.varint()
		refs := r.bytes(min(n, uint64(len(page))) * refBytes)
		if r.bad || repeats >= n {
			return postings{}, damaged("a page")
		}
		if found := binary.BigEndian.Uint64(head); found == term {
			return postings{refs, int(repeats)}, nil
		} else if found > term {
			break
		}
	}
	return postings{}, nil
}

// fields reads a record piece by piece. Once one is cut short it is bad, and has no more.
type fields struct {
	data []byte
	bad  bool
}

func (f *fields) varint() uint64 {
	v, n := binary.Uvarint(f.data)
	if n <= 0 {
		*f = fields{bad: true}
		return 0
	}
	f.data = f.data[n:]
	return v
}

func (f *fields) bytes(n uint64) []byte {
	if n > uint64(len(f.data)) {
		*f = fields{bad: true}
		return nil
	}
	field := f.data[:n]
	f.data = f.data[n:]
	return field
}

// tail is the entries that are in no segment yet. It only grows; a seal or a rewind replaces it.
type tail struct {
	mu      sync.RWMutex
	buckets [buckets][]entry
	size    int
}

func (t *tail) add(entries []entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range entries {
		bucket := &t.buckets[bucketOf(e.term)]
		*bucket = append(*bucket, e)
	}
	t.size += len(entries)
}

// find returns a term's postings.
func (t *tail) find(term uint64) (p postings) {
	t.mu.RLock()
	bucket := t.buckets[bucketOf(term)]
	t.mu.RUnlock()
	for _, e := range bucket {
		if e.term != term {
			continue
		}
		if n := p.len(); n > 0 && p.at(n-1).item() == e.ref.item() {
			p.repeats++
		}
		p.data = appendNumbers(p.data, uint64(e.ref))
	}
	return p
}

func encodeLog(entries []entry) []byte {
	record := make([]byte, 0, len(entries)*entryBytes)
	for _, e := range entries {
		record = appendNumbers(record, e.term, uint64(e.ref))
	}
	return record
}

func decodeLog(record []byte) ([]entry, error) {
	if len(record) == 0 || len(record)%entryBytes != 0 {
		return nil, damaged("a record of the log")
	}
	entries := make([]entry, len(record)/entryBytes)
	for i := range entries {
		entries[i] = entry{binary.BigEndian.Uint64(record), ref(binary.BigEndian.Uint64(record[8:]))}
		record = record[entryBytes:]
	}
	return entries, nil
}
