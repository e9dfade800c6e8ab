package abciconn_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/apps/counter"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciserver"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
	"github.com/shardmint/shardmint/internal/test/abcitest"
)

// serveAt serves a counter, and returns the function that stops it.
func serveAt(t *testing.T, address string, protocol abciwire.Protocol) (stop func()) {
	parsed, err := abciwire.ParseAddress(address)
	require.NoError(t, err)
	listener, err := abciserver.Listen(parsed)
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() {
		served <- abciserver.Serve(ctx, listener, protocol, counter.New(true), slog.New(slog.DiscardHandler))
	}()
	stop = sync.OnceFunc(func() {
		cancel()
		require.NoError(t, receive(t, served))
	})
	t.Cleanup(stop)
	return stop
}

func TestDialWaitsForTheApplicationAndItsIdleDeathIsSeen(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol abciwire.Protocol) {
		ctx, base, log := testContext(t), abcitest.SocketAddress(t), new(logBook)
		dialer := remote(t, abciconn.RemoteOptions{App: base + "{shard}", Shard: 3, Protocol: string(protocol), Logger: log.logger()})
		var conn abciconn.Conn
		dialled := inBackground(func() (_ struct{}, err error) {
			conn, err = dialer.Dial(ctx)
			return struct{}{}, err
		})
		log.await(t, "waiting for the application")
		stop := serveAt(t, base+"3", protocol)
		require.NoError(t, receive(t, dialled))
		require.NoError(t, conn.Err())

		stop()
		receive(t, conn.Done())
		require.ErrorIs(t, conn.Err(), abciconn.ErrLost)

		// The old connection must not slip over to a new instance, which needs the handshake.
		serveAt(t, base+"3", protocol)
		_, err := conn.Commit(ctx)
		require.ErrorIs(t, err, abciconn.ErrLost)
		_, err = dial(t, dialer).Commit(ctx)
		require.NoError(t, err)
	})
}

func TestDialEndsWithItsContextOrItsDialer(t *testing.T) {
	log := new(logBook)
	dialer := remote(t, abciconn.RemoteOptions{App: abcitest.SocketAddress(t), Logger: log.logger()})
	ctx, cancel := context.WithCancel(t.Context())
	first := inBackground(func() (abciconn.Conn, error) { return dialer.Dial(ctx) })
	log.await(t, "waiting for the application")
	second := inBackground(func() (abciconn.Conn, error) { return dialer.Dial(t.Context()) })

	cancel()
	require.ErrorIs(t, receive(t, first), context.Canceled)
	require.NoError(t, dialer.Close())
	require.ErrorContains(t, receive(t, second), "closed")
}

func TestAChainRunsOverEveryProtocol(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol abciwire.Protocol) {
		ctx, conn := testContext(t), dialAt(t, abcitest.Serve(t, protocol, counter.New(true)), protocol)
		prepared, err := conn.PrepareProposal(ctx, &abci.RequestPrepareProposal{Txs: [][]byte{{0}, {5}, {1}, {2}}, MaxTxBytes: 3})
		require.NoError(t, err)
		require.Equal(t, [][]byte{{0}, {5}, {1}}, prepared.Txs)
		processed, err := conn.ProcessProposal(ctx, &abci.RequestProcessProposal{Txs: prepared.Txs})
		require.NoError(t, err)
		require.True(t, processed.IsAccepted())

		block, err := conn.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{Height: 4, Txs: prepared.Txs}, nil)
		require.NoError(t, err)
		require.Equal(t, []*abci.ExecTxResult{{}, {Code: counter.CodeBadNonce, Log: "bad nonce: expected 1, got 5"}, {}}, block.TxResults)
		committed, err := conn.Commit(ctx)
		require.NoError(t, err)

		require.Equal(t, protocol.Classic(), conn.HashAtCommit())
		hash, unused := block.AppHash, committed.AppHash
		if conn.HashAtCommit() {
			hash, unused = unused, hash
		}
		require.Equal(t, []byte{0, 0, 0, 0, 0, 0, 0, 2}, hash)
		require.Empty(t, unused)
		info, err := conn.Info(ctx, &abci.RequestInfo{})
		require.NoError(t, err)
		require.EqualValues(t, 4, info.LastBlockHeight)
	})
}

func TestConcurrentBatchesGetTheirOwnAnswersInOrder(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol abciwire.Protocol) {
		ctx, conn := testContext(t), dialAt(t, abcitest.Serve(t, protocol, newPuppet()), protocol)
		var callers errgroup.Group
		for caller := range 3 {
			callers.Go(func() error {
				// A batch is larger than the sockets' buffers, so it must be read while it is written.
				txs := make([]string, 40)
				for i := range txs {
					txs[i] = fmt.Sprint(caller, i, strings.Repeat(".", 256<<10))
				}
				answers, err := conn.CheckTxs(ctx, checks(txs...))
				for i, answer := range answers {
					if string(answer.Data) != txs[i] {
						return fmt.Errorf("caller %d got another's answer at %d", caller, i)
					}
				}
				return err
			})
		}
		require.NoError(t, callers.Wait())
	})
}

func TestABatchAndAClassicBlockTakeOneFlushEach(t *testing.T) {
	batches := make(chan []abciwire.Method, 2)
	conn := dialAt(t, scripted(t, abciwire.Socket034, func(conn net.Conn, batch []abciwire.Message) {
		var methods []abciwire.Method
		for _, req := range batch {
			methods = append(methods, req.Method)
		}
		batches <- methods
		send(conn, abciwire.Socket034, empty(methods...)...)
	}), abciwire.Socket034)

	_, err := conn.CheckTxs(testContext(t), checks("a", "b", "c"))
	require.NoError(t, err)
	require.Equal(t, "[CheckTx CheckTx CheckTx Flush]", fmt.Sprint(<-batches))
	_, err = conn.FinalizeBlock(testContext(t), &abci.RequestFinalizeBlock{Txs: [][]byte{{1}, {2}}}, nil)
	require.NoError(t, err)
	require.Equal(t, "[BeginBlock DeliverTx DeliverTx EndBlock Flush]", fmt.Sprint(<-batches))
}

func TestAFailedOrAbandonedQueryLeavesTheConnectionUsable(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol abciwire.Protocol) {
		app := newPuppet()
		conn := dialAt(t, abcitest.Serve(t, protocol, app), protocol)
		requireFault(t, receive(t, queryInBackground(t.Context(), conn, "fail")), "the disk is gone")

		ctx, giveUp := context.WithCancel(t.Context())
		abandoned := queryInBackground(ctx, conn, "hang")
		receive(t, app.entered)
		giveUp()
		require.ErrorIs(t, receive(t, abandoned), context.Canceled)

		close(app.proceed)
		res, err := conn.Query(testContext(t), &abci.RequestQuery{Path: "next"})
		require.NoError(t, err)
		require.Equal(t, "next", res.Log)
	})
}

func TestAHungApplicationDoesNotHoldUpClose(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol abciwire.Protocol) {
		app := newPuppet()
		defer close(app.proceed)
		conn := dialAt(t, abcitest.Serve(t, protocol, app), protocol)
		hung := queryInBackground(t.Context(), conn, "hang")
		receive(t, app.entered)
		queued, unread := queryInBackground(t.Context(), conn, ""), checkInBackground(t, conn, "a", strings.Repeat(".", 16<<20))

		require.NoError(t, conn.Close())
		for _, done := range []<-chan error{hung, queued, unread} {
			require.ErrorIs(t, receive(t, done), abciconn.ErrLost)
		}
	})
}

func TestWrongAnswersAreTheApplicationsFault(t *testing.T) {
	const socket, check, flush = abciwire.Socket, abciwire.CheckTx, abciwire.Flush
	frames := func(answers ...abciwire.Message) (all []byte) {
		for _, answer := range answers {
			all = socket.AppendResponse(all, answer)
		}
		return all
	}
	for want, stream := range map[string][]byte{
		"is not an ABCI message":       []byte("HTTP/1.1 400 Bad Request\r\n\r\n"),
		"its length is 2147483647":     {0xff, 0xff, 0xff, 0xff, 0x07},
		"answered CheckTx with Flush":  frames(empty(check, flush)...),
		"answered Flush with CheckTx":  frames(empty(check, check, check, flush)...),
		"answered CheckTx with Commit": frames(empty(abciwire.Commit, check, flush)...),
		"cannot be decoded":            frames(append([]abciwire.Message{{Method: check, Body: []byte{0xff}}}, empty(check, flush)...)...),
		"CheckTx failed: no":           frames(abciwire.Message{Method: abciwire.Exception, Body: []byte("\x0a\x02no")}),
	} {
		conn := dialAt(t, scripted(t, socket, func(conn net.Conn, _ []abciwire.Message) {
			_, _ = conn.Write(stream)
			_ = conn.Close()
		}), socket)
		requireFault(t, receive(t, checkInBackground(t, conn, "a", "b")), want)
	}

	conn := dialAt(t, scripted(t, socket, func(conn net.Conn, batch []abciwire.Message) {
		send(conn, socket, empty(batch[0].Method, flush)...)
	}), socket)
	_, err := conn.FinalizeBlock(testContext(t), &abci.RequestFinalizeBlock{Txs: [][]byte{{1}}}, nil)
	requireFault(t, err, "0 results for 1 transactions")
	_, err = conn.ProcessProposal(testContext(t), &abci.RequestProcessProposal{})
	requireFault(t, err, "must return ACCEPT or REJECT")
}

func TestDeathInTheMiddleOfAnAnswerIsALoss(t *testing.T) {
	conn := dialAt(t, scripted(t, abciwire.Socket, func(conn net.Conn, _ []abciwire.Message) {
		_, _ = conn.Write([]byte{0x06, 0x4a, 0x04, 0x08})
		_ = conn.Close()
	}), abciwire.Socket)
	err := receive(t, checkInBackground(t, conn, "a"))
	require.ErrorIs(t, err, abciconn.ErrLost)
	require.ErrorContains(t, err, "no answer to CheckTx: the application hung up")
	receive(t, conn.Done())
}

func TestAProtocolMismatchNamesTheRightFlag(t *testing.T) {
	for _, served := range protocols {
		address := abcitest.Serve(t, served, counter.New(false))
		for _, used := range protocols {
			if used == served {
				continue
			}
			conn, err := remote(t, abciconn.RemoteOptions{App: address, Protocol: string(used)}).Dial(testContext(t))
			if err == nil {
				_, err = conn.FinalizeBlock(testContext(t), &abci.RequestFinalizeBlock{}, nil)
			}
			requireFault(t, err, "set --abci ")
			_, advice, _ := strings.Cut(err.Error(), "set --abci ")
			require.Contains(t, strings.Fields(strings.ReplaceAll(advice, ",", "")), string(served), "with %s", used)
		}
	}
}

func TestBadOptionsAreRefusedAtOnce(t *testing.T) {
	for app, want := range map[string]string{
		"kvstore":                       "write tcp://HOST:PORT",
		"exec:":                         "names no command",
		"exec:sh app.sh":                "pass it {addr}",
		"exec:sh 'app.sh {addr}":        "close its quotes",
		"exec:sh app.sh {addr} > log":   "exec:sh -c",
		"exec:./no-such-program {addr}": "install it, or give its path",
	} {
		_, err := abciconn.Remote(abciconn.RemoteOptions{App: app})
		require.ErrorContains(t, err, want, app)
	}
	require.ErrorContains(t, abciconn.CheckProtocol("http"), "socket, grpc, socket-0.37 or socket-0.34")
}
