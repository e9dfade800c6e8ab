package abciserver_test

import (
	"bufio"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/counter"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciserver"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/classicabci"
	"github.com/shardmint/shardmint/internal/test/abcitest"
)

func TestAClassicClientMayWaitForEachResult(t *testing.T) {
	const protocol = abciwire.Socket034
	conn, err := net.Dial("tcp", strings.TrimPrefix(abcitest.Serve(t, protocol, counter.New(true)), "tcp://"))
	require.NoError(t, err)
	defer conn.Close()
	require.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	in := bufio.NewReader(conn)
	ask := func(method abciwire.Method, body abciwire.Encoder) abciwire.Message {
		req, err := abciwire.Encode(method, body)
		require.NoError(t, err)
		_, err = conn.Write(protocol.AppendRequest(protocol.AppendRequest(nil, req), abciwire.Message{Method: abciwire.Flush}))
		require.NoError(t, err)
		answer, err := protocol.ReadResponse(in)
		require.NoError(t, err)
		flush, err := protocol.ReadResponse(in)
		require.NoError(t, err)
		require.Equal(t, abciwire.Flush, flush.Method)
		return answer
	}

	require.Equal(t, abciwire.Exception, ask(abciwire.EndBlock, &classicabci.RequestEndBlock{}).Method)
	require.Equal(t, abciwire.Exception, ask(abciwire.PrepareProposal, &classicabci.RequestPrepareProposal{}).Method)

	ask(abciwire.BeginBlock, &classicabci.RequestBeginBlock{Header: cmtproto.Header{Height: 1}})
	var codes []uint32
	for _, nonce := range []byte{0, 0, 1} {
		var result abci.ExecTxResult
		require.NoError(t, result.Unmarshal(ask(abciwire.DeliverTx, &classicabci.RequestDeliverTx{Tx: []byte{nonce}}).Body))
		codes = append(codes, result.Code)
	}
	require.Equal(t, []uint32{0, counter.CodeBadNonce, 0}, codes)
	require.Equal(t, abciwire.EndBlock, ask(abciwire.EndBlock, &classicabci.RequestEndBlock{Height: 1}).Method)
	require.Equal(t, []byte{0x12, 8, 0, 0, 0, 0, 0, 0, 0, 2}, ask(abciwire.Commit, &abci.RequestCommit{}).Body)
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	address, err := abciwire.ParseAddress(abcitest.SocketAddress(t))
	require.NoError(t, err)
	first, err := abciserver.Listen(address)
	require.NoError(t, err)
	_, err = abciserver.Listen(address)
	require.ErrorContains(t, err, "is in use")

	first.(*net.UnixListener).SetUnlinkOnClose(false)
	require.NoError(t, first.Close())
	second, err := abciserver.Listen(address)
	require.NoError(t, err)
	require.NoError(t, second.Close())

	require.NoError(t, os.WriteFile(address.Target, []byte("precious"), 0o600))
	_, err = abciserver.Listen(address)
	require.ErrorContains(t, err, "is in use")
	require.FileExists(t, address.Target)
}
