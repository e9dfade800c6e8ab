package network

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

var echo = Service{Name: "echo/3", MaxRequestBytes: 4 << 20, MaxResponseBytes: 4 << 20, PerPeer: 4, Rate: 1e9, Timeout: patience}

func answerEcho(_ context.Context, _ PeerID, request []byte) ([]byte, error) { return request, nil }

func TestRequestsOfEverySize(t *testing.T) {
	t.Parallel()
	server, client := pair(t)
	stop := server.Serve(echo, func(_ context.Context, from PeerID, request []byte) ([]byte, error) {
		if from != client.ID() {
			return nil, errors.New("wrong sender")
		}
		return request, nil
	})
	for _, size := range []int{0, 1, 16 << 10, 16<<10 + 1, 4 << 20} {
		body := bytes.Repeat([]byte("0123456"), size)[:size]
		got, err := client.Request(t.Context(), server.ID(), echo, body)
		require.NoError(t, err)
		require.True(t, bytes.Equal(body, got), "size %d", size)
	}
	stop()
	_, err := client.Request(t.Context(), server.ID(), echo, []byte("x"))
	require.ErrorIs(t, err, ErrUnserved)
}

func TestClientWithinItsLimitIsNeverBusy(t *testing.T) {
	t.Parallel()
	server, client := pair(t)
	server.Serve(echo, answerEcho)
	var workers errgroup.Group
	for worker := range echo.PerPeer {
		workers.Go(func() error {
			for i := range 300 {
				body := fmt.Append(make([]byte, i%2*20000), worker, " ", i)
				if got, err := client.Request(t.Context(), server.ID(), echo, body); err != nil || !bytes.Equal(got, body) {
					return errors.Join(errors.New("wrong answer"), err)
				}
			}
			return nil
		})
	}
	require.NoError(t, workers.Wait())
}

func TestBusyPeerAndCancellation(t *testing.T) {
	t.Parallel()
	nodes := clique(t, 3)
	server, greedy, other := nodes[0], nodes[1], nodes[2]
	service := Service{Name: "wait", PerPeer: 1, Timeout: 10 * patience}
	entered := make(chan struct{})
	server.Serve(service, func(ctx context.Context, _ PeerID, request []byte) ([]byte, error) {
		if len(request) > 0 {
			close(entered)
			<-ctx.Done()
		}
		return nil, nil
	})
	ctx, cancel := context.WithCancel(t.Context())
	failed := make(chan error)
	go func() {
		_, err := greedy.Request(ctx, server.ID(), service, []byte("wait"))
		failed <- err
	}()
	<-entered
	_, err := greedy.Request(t.Context(), server.ID(), service, nil)
	require.ErrorIs(t, err, ErrBusy)
	require.EqualValues(t, 1, server.Stats().RefusedRequests)
	_, err = other.Request(t.Context(), server.ID(), service, nil)
	require.NoError(t, err)

	cancel()
	require.ErrorIs(t, <-failed, context.Canceled)
	eventually(t, "the server to give up too", func() bool {
		_, err := greedy.Request(t.Context(), server.ID(), service, nil)
		return err == nil
	})
}

func TestRateAndTimeout(t *testing.T) {
	t.Parallel()
	server, client := pair(t)
	rare := Service{Name: "rare", PerPeer: 2, Rate: 0.001, Timeout: patience}
	server.Serve(rare, answerEcho)
	for _, want := range []error{nil, nil, ErrBusy} {
		_, err := client.Request(t.Context(), server.ID(), rare, []byte("x"))
		require.ErrorIs(t, err, want)
	}

	server.Serve(echo, func(ctx context.Context, _ PeerID, _ []byte) ([]byte, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	})
	_, err := client.Request(t.Context(), server.ID(), Service{Name: echo.Name, Timeout: 20 * time.Millisecond}, nil)
	require.ErrorIs(t, err, context.DeadlineExceeded)
}

func TestSizeLimitsHoldAtBothEnds(t *testing.T) {
	t.Parallel()
	server, client := pair(t)
	server.Serve(Service{Name: echo.Name, MaxRequestBytes: 100, MaxResponseBytes: 50, Timeout: patience}, answerEcho)
	ask := func(s Service, size int) error {
		_, err := client.Request(t.Context(), server.ID(), s, make([]byte, size))
		return err
	}
	require.ErrorIs(t, ask(echo, 4<<20+1), ErrTooLarge)
	require.EqualError(t, ask(echo, 1<<20), "the request is too large: 1048576 bytes, and the limit is 100")
	require.EqualError(t, ask(echo, 51), "the response is too large: 51 bytes, and the limit is 50")
	require.ErrorIs(t, ask(Service{Name: echo.Name, MaxResponseBytes: 10, Timeout: patience}, 11), ErrTooLarge)
	require.NoError(t, ask(echo, 50))
}

func TestRemoteErrors(t *testing.T) {
	t.Parallel()
	server, client := pair(t)
	server.Serve(echo, func(_ context.Context, _ PeerID, request []byte) ([]byte, error) {
		switch string(request) {
		case "panic":
			panic("a bug")
		case "busy":
			return nil, fmt.Errorf("the mailbox is full: %w", ErrBusy)
		}
		return nil, errors.New(string(request))
	})
	for request, want := range map[string]string{
		"no block\x1b[31m\nat 7\x00": "no block[31m at 7",
		strings.Repeat("é", 2000):    strings.Repeat("é", 512),
		"panic":                      "internal error",
	} {
		_, err := client.Request(t.Context(), server.ID(), echo, []byte(request))
		var remote *RemoteError
		require.ErrorAs(t, err, &remote)
		require.Equal(t, want, remote.Message)
	}
	_, err := client.Request(t.Context(), server.ID(), echo, []byte("busy"))
	require.ErrorIs(t, err, ErrBusy)
}
