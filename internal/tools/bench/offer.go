package bench

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
)

const (
	// tick is the least time between two batches to one node.
	tick = 10 * time.Millisecond
	// maxInFlight bounds the connections to one node. What waits for one is late, and counts so.
	maxInFlight = 32
	maxReasons  = 16
)

// offer sends one endpoint its share of the transactions, each as it falls due.
func (r *run) offer(ctx context.Context, shard, endpoint int) {
	shards, url := len(r.Network.Shards), r.Network.Shards[shard][endpoint]
	stride := shards * len(r.Network.Shards[shard])
	senders := make(chan *batchSender, maxInFlight)
	for range maxInFlight {
		senders <- &batchSender{run: r, url: url}
	}
	var posting sync.WaitGroup
	defer posting.Wait()
	for next, total, earliest := endpoint*shards+shard, r.Txs(), time.Duration(0); next < total; {
		if !sleepUntil(ctx, r.start.Add(max(r.dueAt(next), earliest))) {
			return
		}
		var p *batchSender
		select {
		case p = <-senders:
		case <-ctx.Done():
			return
		}
		now := time.Since(r.start)
		for p.txs = p.txs[:0]; next < total && r.dueAt(next) <= now && len(p.txs) < r.Batch; next += stride {
			p.txs = append(p.txs, next)
		}
		if len(p.txs) < r.Batch {
			earliest = now + tick
		}
		posting.Go(func() {
			p.send(ctx)
			senders <- p
		})
	}
}

func sleepUntil(ctx context.Context, at time.Time) bool {
	select {
	case <-time.After(time.Until(at)):
		return true
	case <-ctx.Done():
		return false
	}
}

// batchSender sends one batch at a time, and keeps its buffers from one to the next.
type batchSender struct {
	// run is shared with the other senders.
	run *run

	url      string
	txs      []int
	tx, body []byte
	answer   bytes.Buffer
}

func (p *batchSender) send(ctx context.Context) {
	refusals, err := p.exchange(ctx)
	if err != nil {
		p.body = nil // The transport may still be reading it.
		if ctx.Err() != nil {
			return
		}
		refusals = make(map[int]error, len(p.txs))
		for i := range p.txs {
			refusals[i] = err
		}
	}
	for i, refusal := range refusals {
		p.run.refused[p.txs[i]] = true
		if p.run.dueAt(p.txs[i]) >= p.run.Warmup {
			p.run.reasons.add(refusal.Error())
		}
	}
	p.run.taken.Add(int64(len(p.txs) - len(refusals)))
	p.run.answered.Add(int64(len(p.txs)))
}

// exchange returns the errors of the calls that had one, by their place in the batch.
func (p *batchSender) exchange(ctx context.Context) (map[int]error, error) {
	p.body = p.body[:0]
	for i, tx := range p.txs {
		p.tx = p.run.Workload.appendTx(p.tx[:0], tx)
		p.body = strconv.AppendInt(append(p.body, `,{"jsonrpc":"2.0","id":`...), int64(i), 10)
		p.body = append(p.body, `,"method":"broadcast_tx_async","params":{"tx":"`...)
		p.body = append(base64.StdEncoding.AppendEncode(p.body, p.tx), `"}}`...)
	}
	p.body[0], p.body = '[', append(p.body, ']')
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.url, bytes.NewReader(p.body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := p.run.client.Do(request)
	if err != nil {
		return nil, errors.New("no answer from the node")
	}
	defer response.Body.Close()
	p.answer.Reset()
	if _, err := p.answer.ReadFrom(io.LimitReader(response.Body, maxAnswerBytes)); err != nil {
		return nil, errors.New("no answer from the node")
	}
	if response.StatusCode == http.StatusOK && !bytes.Contains(p.answer.Bytes(), []byte(`"error"`)) {
		return nil, nil
	}
	return refusalsIn(p.answer.Bytes(), len(p.txs), response.Status)
}

func refusalsIn(answer []byte, calls int, status string) (map[int]error, error) {
	type reply struct {
		ID    int
		Error *rpcError
	}
	var replies []reply
	if json.Unmarshal(answer, &replies) != nil {
		// A batch of one gets a bare answer, as does one that is refused whole.
		var whole reply
		if json.Unmarshal(answer, &whole) != nil || whole.Error == nil {
			return nil, fmt.Errorf("HTTP status %s", status)
		}
		return nil, whole.Error
	}
	refusals := map[int]error{}
	for _, r := range replies {
		if r.Error != nil && r.ID >= 0 && r.ID < calls {
			refusals[r.ID] = r.Error
		}
	}
	return refusals, nil
}

// reasons counts refusals by the words with which they begin.
type reasons struct {
	mu     sync.Mutex
	counts map[string]int
}

func (r *reasons) add(text string) {
	if at := strings.IndexAny(text, ":;"); at > 0 && !strings.ContainsFunc(text[:at], unicode.IsDigit) {
		text = text[:at]
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts == nil {
		r.counts = map[string]int{}
	}
	if text = text[:min(len(text), 120)]; r.counts[text] == 0 && len(r.counts) >= maxReasons {
		text = "other reasons"
	}
	r.counts[text]++
}

func (r *reasons) all() map[string]int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.counts)
}
