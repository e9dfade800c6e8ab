package main

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/tools/audit"
)

func TestASeedGivesEveryFaultOnceAndAlwaysTheSame(t *testing.T) {
	var endings []kind
	for seed := range uint64(len(kinds())) {
		faults := schedule(seed, shards, committeeSize)
		require.Equal(t, faults, schedule(seed, shards, committeeSize))
		var seen []kind
		for _, f := range faults {
			seen = append(seen, f.kind)
		}
		require.ElementsMatch(t, kinds(), seen)
		endings = append(endings, seen[len(seen)-1])
	}
	require.ElementsMatch(t, kinds(), endings)
}

func TestRoundsAreJudged(t *testing.T) {
	const delay = 100 * time.Millisecond
	chain := func(late int, pace time.Duration) []audit.Header {
		headers := make([]audit.Header, 100)
		for i := range headers {
			headers[i].Header.Time = time.Unix(0, 0).Add(time.Duration(i) * pace)
			if headers[i].Own.Certificate = new(rpcresult.Certificate); i < late {
				headers[i].Own.Certificate.Round = 1
			}
		}
		return headers
	}
	require.NoError(t, judgeRounds(0, chain(5, 4*delay), delay))
	require.ErrorContains(t, judgeRounds(0, chain(6, 4*delay), delay), "under 95%")
	require.ErrorContains(t, judgeRounds(0, chain(0, delay), delay), "not delayed")
	require.ErrorContains(t, judgeRounds(0, nil, delay), "too few")
}

func TestALeakIsToldFromWarmingUp(t *testing.T) {
	warming, leaking := slices.Repeat([]float64{100}, soakSamples), make([]float64, soakSamples)
	for i := range leaking {
		warming[i], leaking[i] = min(warming[i], float64(5*i)), float64(100+i)
	}
	for _, g := range gauges() {
		require.NoError(t, g.judge("a node", warming))
		require.Error(t, g.judge("a node", leaking))
	}
}

func TestTheProxyDelaysBothWaysAndLosesNothing(t *testing.T) {
	const delay = 20 * time.Millisecond
	listen := func() net.Listener {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		return listener
	}
	echo, proxy := listen(), listen()
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	running.Go(func() { delayProxy(ctx, proxy, func() (string, error) { return echo.Addr().String(), nil }, delay) })

	near, err := net.Dial("tcp", proxy.Addr().String())
	require.NoError(t, err)
	defer near.Close()
	far, err := echo.Accept()
	require.NoError(t, err)
	defer far.Close()
	running.Go(func() { _, _ = io.Copy(far, far) })

	sent, start := bytes.Repeat([]byte("0123456789"), 50_000), time.Now()
	running.Go(func() { _, _ = near.Write(sent) })
	got := make([]byte, len(sent))
	_, err = io.ReadFull(near, got)
	require.NoError(t, err)
	require.Equal(t, sent, got)
	require.GreaterOrEqual(t, time.Since(start), 2*delay)
}
