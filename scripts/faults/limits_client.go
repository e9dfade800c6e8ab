package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/shardmint/shardmint/internal/tools/audit"
)

// clientAbuses go past the limits of the node's RPC, which has its default settings.
func clientAbuses(n *node) []abuse {
	settings := n.Settings.RPC
	refuses := func(body []byte, reason string) func(context.Context, *tally) error {
		return func(ctx context.Context, t *tally) error {
			return t.repeat(ctx, 8, func(ctx context.Context) (bool, error) {
				reply, err := n.post(ctx, body)
				if err == nil && !bytes.Contains(reply, []byte(reason)) {
					err = fmt.Errorf("the answer should say %q, and is %.200s", reason, reply)
				}
				return true, err
			})
		}
	}
	call := `{"jsonrpc":"2.0","id":1,"method":"health"}`
	return []abuse{
		{"oversized bodies", refuses(bytes.Repeat([]byte{' '}, 16*settings.MaxBodyBytes), "max_body_bytes")},
		{"deeply nested bodies", refuses([]byte(`{"jsonrpc":"2.0","id":1,"method":"health","params":`+strings.Repeat("[", 1<<20)), "nested more than")},
		{"oversized batches", refuses([]byte("["+strings.Repeat(call+",", settings.MaxBatch)+call+"]"), "the batch has more than")},
		{"oversized transactions", refuses(broadcast(1, n.Settings.Mempool.MaxTxBytes+1), "tx too large")},
		{"idle connections", func(ctx context.Context, t *tally) error { return n.holdConnections(ctx, t, "") }},
		{"slow requests", func(ctx context.Context, t *tally) error {
			// Together these would be nearly 900 MiB, if the node kept them all.
			return n.holdConnections(ctx, t, postHead(settings.MaxBodyBytes)+strings.Repeat(" ", 1<<20))
		}},
		{"a flood of small transactions", func(ctx context.Context, t *tally) error { return n.flood(ctx, t, 2000, 100) }},
		{"a flood of large transactions", func(ctx context.Context, t *tally) error { return n.flood(ctx, t, 8, 256<<10) }},
	}
}

func postHead(length int) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", length)
}

func (n *node) dial(ctx context.Context) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", strings.TrimPrefix(n.URL(), "http://"))
}

// post reads the answer while it writes. Package http would report that its write was cut short.
func (n *node) post(ctx context.Context, body []byte) ([]byte, error) {
	conn, err := n.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	go func() { _, _ = (&net.Buffers{[]byte(postHead(len(body))), body}).WriteTo(conn) }()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

// holdConnections opens as many connections as the node takes, sends opening on each and then
// nothing. While they are open, callers must be told at once why they are not served.
func (n *node) holdConnections(ctx context.Context, t *tally, opening string) error {
	data := []byte(opening)
	var held []net.Conn
	defer func() {
		for _, conn := range held {
			_ = conn.Close()
		}
	}()
	hold := func() error {
		conn, err := n.dial(context.WithoutCancel(ctx))
		if err == nil {
			held = append(held, conn)
			go func() { _, _ = conn.Write(data) }() // The node may have refused it.
		}
		return err
	}
	for range n.Settings.RPC.MaxConnections {
		if err := hold(); err != nil {
			return err
		}
	}
	// Opening them is slow on a busy machine, so the time starts only now.
	ctx, stop := t.timed(context.WithoutCancel(ctx))
	defer stop()
	call := []byte(`{"jsonrpc":"2.0","id":1,"method":"health"}` + strings.Repeat(" ", len(opening)))
	return t.repeat(ctx, 1, func(ctx context.Context) (bool, error) {
		audit.Sleep(ctx, time.Millisecond)
		reply, err := n.post(ctx, call) // With many refusals under way, the node hangs up with no word.
		refused := bytes.Contains(reply, []byte("max_connections")) || bytes.Contains(reply, []byte("max_buffered_bytes"))
		if err == nil && !refused && len(held) < 2*n.Settings.RPC.MaxConnections {
			return false, hold() // An earlier caller has left a place.
		}
		return refused, nil
	})
}

// flood sends new transactions as fast as the node answers. Whether its mempool fills depends on
// the machine, so a refusal is counted and not required.
func (n *node) flood(ctx context.Context, t *tally, batch, size int) error {
	t.optional = true
	return t.repeat(ctx, 8, func(ctx context.Context) (bool, error) {
		reply, err := n.rpc.Fetch(ctx, "/", broadcast(batch, size))
		return bytes.Contains(reply, []byte("mempool is full")), err
	})
}

// broadcast returns a batch of calls, each with a random transaction.
func broadcast(count, size int) []byte {
	body, tx := []byte{'['}, make([]byte, size)
	for i := range count {
		_, _ = rand.Read(tx[1:]) // It never fails. The first byte keeps clear of the reserved prefix.
		body = fmt.Appendf(body, `{"jsonrpc":"2.0","id":%d,"method":"broadcast_tx_sync","params":{"tx":"`, i)
		body = append(base64.StdEncoding.AppendEncode(body, tx), `"}},`...)
	}
	body[len(body)-1] = ']'
	return body
}
