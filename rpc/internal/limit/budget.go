// Package limit bounds what clients can make the server hold: connections and buffered bytes.
package limit

import (
	"errors"
	"io"
	"slices"

	"golang.org/x/sync/semaphore"
)

// freeBytes is what a request may hold outside the budget, so that small calls always pass.
const freeBytes = 64 << 10

// Errors of a Claim.
var (
	ErrBusy     = errors.New("the node has too many large requests and responses in memory; try again later, or raise rpc.max_buffered_bytes")
	ErrTooLarge = errors.New("the request is too large")
)

// Budget is the memory that requests and responses share.
type Budget struct {
	room *semaphore.Weighted
	size int64
}

// NewBudget returns a budget of this many bytes.
func NewBudget(bytes int) *Budget { return &Budget{semaphore.NewWeighted(int64(bytes)), int64(bytes)} }

// Claim returns an empty share of the budget.
func (b *Budget) Claim() *Claim { return &Claim{budget: b} }

// Claim is one request's share. One that is larger than the whole budget fits when it is alone.
type Claim struct {
	budget     *Budget
	used, held int64
}

// Add claims more bytes, or returns ErrBusy at once.
func (c *Claim) Add(bytes int) error {
	more := max(0, min(c.used+int64(bytes)-freeBytes, c.budget.size)-c.held)
	if more > 0 && !c.budget.room.TryAcquire(more) {
		return ErrBusy
	}
	c.used, c.held = c.used+int64(bytes), c.held+more
	return nil
}

// Free returns the claim's bytes to the budget.
func (c *Claim) Free() {
	if c.held > 0 {
		c.budget.room.Release(c.held)
	}
	c.used, c.held = 0, 0
}

// ReadAll reads at most limit bytes. It claims memory as bytes arrive, so a client cannot exhaust the
// budget by announcing a large size. size is -1 if unknown.
func (c *Claim) ReadAll(r io.Reader, size int64, limit int) ([]byte, error) {
	if size > int64(limit) {
		return nil, ErrTooLarge
	}
	step := 1 << 10
	if size >= 0 {
		limit, step = int(size), freeBytes/2
	}
	var data []byte
	for {
		if len(data) == cap(data) {
			more := min(max(len(data), step), limit+1-len(data))
			if err := c.Add(more); err != nil {
				return nil, err
			}
			data = slices.Grow(data, more)[: len(data) : len(data)+more]
		}
		n, err := r.Read(data[len(data):cap(data)])
		switch data = data[:len(data)+n]; {
		case len(data) > limit:
			return nil, ErrTooLarge
		case errors.Is(err, io.EOF):
			return data, nil
		case err != nil:
			return nil, err
		}
	}
}
