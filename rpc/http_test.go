package rpc_test

import (
	"bufio"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/rpc"
)

func batchOf(method string, txs []string) string {
	calls := make([]string, len(txs))
	for i, tx := range txs {
		calls[i] = fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":%q,"params":{"tx":%q}}`, i, method, base64.StdEncoding.EncodeToString([]byte(tx)))
	}
	return "[" + strings.Join(calls, ",") + "]"
}

func TestBatches(t *testing.T) {
	bothWays(t, func(t *testing.T, node *testNode, shard uint32, h *holding) {
		path, txs := fmt.Sprint("/shard/", shard), numbered(3000, 800) // More than one proxied request holds.
		_, reply := node.send(path, batchOf("broadcast_tx_sync", txs))
		answers := decode[[]answer](t, reply)
		require.Len(t, answers, len(txs))
		for i, tx := range txs {
			require.Equal(t, fmt.Sprint(i), string(answers[i].ID))
			require.Contains(t, string(answers[i].Result), crypto.Sum([]byte(tx)).String())
			require.Equal(t, tx, string(h.pool[i].Bytes))
		}
		h.Flush()

		batch := node.client(shard).NewBatch()
		must(batch.Status(t.Context()))(t)
		for _, tx := range []string{"a", "=", "b"} {
			must(batch.BroadcastTxCommit(t.Context(), []byte(tx)))(t)
		}
		wait := later(func() ([]any, error) { return batch.Send(t.Context()) })
		h.awaitPending(2)
		h.commit()
		for i, result := range must(wait())(t)[1:] {
			require.EqualValues(t, 1-i%2, result.(*coretypes.ResultBroadcastTxCommit).Height)
		}

		_, reply = node.send(path, `[{"id":1,"method":"broadcast_tx_async","params":{"tx":"?"}},{"id":"two","method":"broadcast_tx_async","params":["Yw=="]},
			{"method":"health"},5,{"id":3,"method":"nothing"}]`)
		answers = decode[[]answer](t, reply)
		require.Len(t, answers, 4, "a notification gets no answer")
		require.Equal(t, []int{-32602, -32600, -32601}, []int{answers[0].Error.Code, answers[2].Error.Code, answers[3].Error.Code})
		require.Contains(t, string(answers[1].Result), crypto.Sum([]byte("c")).String())
	})
}

func TestBadRequestsAreToldWhy(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) { c.MaxBodyBytes, c.MaxBatch = 100<<10, 2 })
	node.hold(0).commit()
	for _, c := range []struct {
		path, body   string
		status, code int
		cause        string
	}{
		{"/", `{"id":1,"method":`, 400, -32700, "the JSON ends"},
		{"/", "\xff\x00", 400, -32700, "byte 0"},
		{"/", strings.Repeat("[", 50_000), 400, -32700, "nested more than 32 deep"},
		{"/", strings.Repeat(" ", 101<<10), 413, -32600, "rpc.max_body_bytes"},
		{"/", "[]", 400, -32600, "the batch is empty"},
		{"/", batchOf("broadcast_tx_sync", numbered(3, 0)), 400, -32600, "more than 2 calls"},
		{"/", `{"id":1,"method":"block","params":{"height":[1]}}`, 200, -32602, "height must be a whole number"},
		{"/", `{"id":1,"method":"block","params":[1,2]}`, 200, -32602, "the method takes 1"},
		{"/", `{"id":1,"method":"abci_query","params":{"data":"name"}}`, 200, -32602, "data must be hex"},
		{"/", `{"id":1,"method":"broadcast_evidence","params":{"evidence":{"type":"x"}}}`, 200, -32602, "must be a tendermint/DuplicateVoteEvidence"},
		{"/", `{"id":1,"method":"broadcast_evidence","params":{"evidence":{"type":"tendermint/DuplicateVoteEvidence","value":{}}}}`, 200, -32603, "are not Shardmint's"},
		{"/shard/2/status", "", 404, -32600, "this network has shards 0 to 1"},
		{"/shard/-1", "{}", 404, -32600, "unknown shard"},
		{"/blocks", "", 404, -32601, "GET / lists them"},
		{"/block?height=0", "", 500, -32603, "height must be greater than 0"},
		{"/block?height=99999999999999999999", "", 500, -32602, "whole number"},
		{"/block?height=%zz", "", 400, -32600, "malformed"},
		{"/blockchain?minHeight=5", "", 500, -32603, "min height 5 can't be greater than max height 1"},
		{"/broadcast_tx_sync", "", 500, -32602, "tx is required"},
		{"/broadcast_tx_sync?tx=name", "", 500, -32602, "double quotes, or 0xHEX"},
		{"/tx?hash=0x12", "", 500, -32602, "32 bytes"},
		{`/tx_search?query="a.b>>"`, "", 500, -32603, "failed to parse query"},
		{`/tx_search?query="a.b=1"&order_by="up"`, "", 500, -32602, "`asc`, `desc`"},
		{`/tx_search?query="a.b=1"&page=9223372036854775807`, "", 500, -32603, "page should be within [1, 1]"},
	} {
		status, reply := node.send(c.path, c.body)
		failure := decode[answer](t, reply).Error
		require.NotNil(t, failure, c.cause)
		require.Contains(t, failure.Data, c.cause)
		require.Equal(t, []int{c.status, c.code}, []int{status, failure.Code}, c.cause)
	}
	status, _ := node.send("/block", "height=1")
	require.Equal(t, http.StatusOK, status, "a URI call may come as a form")
}

// connect opens a connection and sends some bytes.
func (n *testNode) connect(data string) net.Conn {
	conn := must(net.Dial("tcp", strings.TrimPrefix(n.URL(), "http://")))(n.net.t)
	n.net.t.Cleanup(func() { _ = conn.Close() })
	require.NoError(n.net.t, conn.SetDeadline(time.Now().Add(patience)))
	must(io.WriteString(conn, data))(n.net.t)
	return conn
}

const healthRequest = "GET /health HTTP/1.1\r\nHost: node\r\n\r\n"

func postHead(length int) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nHost: node\r\nContent-Length: %d\r\n\r\n", length)
}

func TestSlowAndIdleConnectionsAreClosed(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) { c.ReadTimeout = 200 * time.Millisecond })
	idler := newNetwork(t).start(func(c *rpc.Config) { c.IdleTimeout = 200 * time.Millisecond })
	for _, conn := range []net.Conn{node.connect(""), node.connect("GET /hea"), node.connect(postHead(100) + "{"), idler.connect(healthRequest)} {
		must(io.ReadAll(conn))(t)
	}
	// This client never answers a ping.
	readBlocked := idler.connect("GET /websocket HTTP/1.1\r\nHost: node\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n")
	require.Contains(t, string(must(io.ReadAll(readBlocked))(t)), "101 Switching Protocols")
}

func TestConnectionsAreBounded(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) { c.MaxConnections = 1 })
	first := node.connect(healthRequest)
	require.Contains(t, must(bufio.NewReader(first).ReadString('\n'))(t), "200 OK")
	says := func(words string) func() bool {
		return func() bool {
			reply, _ := io.ReadAll(node.connect("GET /health HTTP/1.0\r\n\r\n"))
			return strings.Contains(string(reply), words)
		}
	}
	require.Eventually(t, says("rpc.max_connections"), patience, tick)
	require.NoError(t, first.Close())
	require.Eventually(t, says("200 OK"), patience, tick)
}

func TestLargeRequestsShareABudget(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) { c.MaxBufferedBytes = 1 << 20 })
	node.hold(0).commit(numbered(1, 2<<20)...)
	node.connect(postHead(4 << 20)) // A promise holds nothing.
	get[struct{}](node, "/block")

	var hog net.Conn
	require.Eventually(t, func() bool {
		if hog != nil {
			_ = hog.Close() // It may have lost to the call below.
		}
		hog = node.connect(postHead(4 << 20))
		_, _ = hog.Write(make([]byte, 3<<20))
		_, reply := node.send("/block", "")
		return strings.Contains(reply, "rpc.max_buffered_bytes")
	}, patience, tick)
	get[struct{}](node, "/status")
	require.NoError(t, hog.Close())
	require.Eventually(t, func() bool { status, _ := node.send("/block", ""); return status == http.StatusOK }, patience, tick)
}

func TestWaitingCommitsAreBounded(t *testing.T) {
	t.Parallel()
	var failures atomic.Int64
	node := newNetwork(t).start(func(c *rpc.Config) {
		c.MaxWaitingCommits, c.CommitTimeout = 1, 300*time.Millisecond
		c.Observe = func(method string, _ time.Duration, failed bool) {
			if failed && method == "broadcast_tx_commit" {
				failures.Add(1)
			}
		}
	})
	h := node.hold(0)
	for i, txs := range [][]string{{"a", "b"}, {"c", "d"}} {
		_, reply := node.send("/", batchOf("broadcast_tx_commit", txs))
		answers := decode[[]answer](t, reply)
		require.Regexp(t, "timed out waiting for tx to be included in a block|confirmation not received", answers[0].Error.Data)
		require.Contains(t, answers[1].Error.Data, "rpc.max_waiting_commits")
		require.Equal(t, i+1, h.pending())
	}
	require.EqualValues(t, 4, failures.Load())
}

func TestCORSAndMountedHandlers(t *testing.T) {
	t.Parallel()
	node := newNetwork(t).start(func(c *rpc.Config) {
		c.CORSOrigins = []string{"https://*.example.org"}
		c.Extra = map[string]http.Handler{"/explorer": http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL.Path) })}
	})
	for origin, allowed := range map[string]bool{"https://app.example.org": true, "https://example.org.evil.test": false, "http://app.example.org": false} {
		request := must(http.NewRequest(http.MethodOptions, node.URL(), nil))(t)
		request.Header.Set("Origin", origin)
		response, err := http.DefaultClient.Do(request)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, allowed, response.Header.Get("Access-Control-Allow-Origin") == origin, origin)
		_, err = node.dialFrom(origin, 0)
		require.Equal(t, allowed, err == nil, origin)
	}
	must(node.dialFrom(node.URL(), 0))(t)
	_, page := node.send("/explorer/app.js", "")
	require.Equal(t, "/explorer/app.js", page)
	require.Contains(t, node.refusal("/explorers"), "there is no method")
}

func TestTLS(t *testing.T) {
	t.Parallel()
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))(t)})
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))(t)})
	file := filepath.Join(t.TempDir(), "tls.pem")
	require.NoError(t, os.WriteFile(file, append(key, certificate...), 0o600))
	node := newNetwork(t).start(func(c *rpc.Config) { c.TLSCertFile, c.TLSKeyFile = file, file })

	roots := x509.NewCertPool()
	require.True(t, roots.AppendCertsFromPEM(certificate))
	secure := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	require.True(t, strings.HasPrefix(node.URL(), "https://"))
	must(must(rpchttp.NewWithClient(node.URL(), "/websocket", secure))(t).Health(t.Context()))(t)
}

func TestListening(t *testing.T) {
	t.Parallel()
	n := newNetwork(t)
	node := n.start()
	_, err := rpc.Start(rpc.Config{Listen: strings.TrimPrefix(node.URL(), "http://")}, node.backend())
	require.ErrorContains(t, err, "address already in use; stop the program that has it, or set rpc.listen")

	quiet := n.start(func(c *rpc.Config) { c.Listen = "" })
	quiet.hold(1)
	require.Empty(t, quiet.URL())
	get[struct{}](node, "/shard/1/abci_info")

	path := filepath.Join(t.TempDir(), "rpc")
	stale := must(net.ListenUnix("unix", &net.UnixAddr{Name: path}))(t)
	stale.SetUnlinkOnClose(false)
	require.NoError(t, stale.Close())
	must(n.start(func(c *rpc.Config) { c.Listen = "unix://" + path }).client(0).Health(t.Context()))(t)
}
