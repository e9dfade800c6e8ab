package peers

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/network"
)

// reply is what a peer does: it answers or fails after so many seconds.
type reply struct {
	seconds int
	fails   bool
}

var silent = reply{seconds: 3600, fails: true}

func TestAsk(t *testing.T) {
	hedged, failsAtOnce := Hedge{After: 2 * time.Second}, reply{fails: true}
	for name, c := range map[string]struct {
		hedge   Hedge
		replies []reply // of peers a, b, c and so on
		// askedAt and endsAt are in seconds. outcome is the peer that answered, or the error.
		askedAt []int
		endsAt  int
		outcome string
	}{
		"nobody to ask":                          {hedged, nil, nil, 0, ErrNoPeers.Error()},
		"a prompt answer is the only one":        {hedged, []reply{{1, false}, {}}, []int{0}, 1, "a"},
		"a failure moves on at once":             {hedged, []reply{{1, true}, {1, false}}, []int{0, 1}, 2, "b"},
		"silent peers only delay":                {hedged, []reply{silent, silent, {1, false}}, []int{0, 2, 4}, 5, "c"},
		"a slow peer can still win":              {hedged, []reply{{3, false}, silent, silent}, []int{0, 2}, 3, "a"},
		"the last failure is reported":           {hedged, []reply{{5, true}, {1, true}}, []int{0, 2}, 5, "a failed"},
		"no hedge is one peer at a time":         {Hedge{}, []reply{{9, true}, {1, false}}, []int{0, 9}, 10, "b"},
		"requests in flight are bounded":         {Hedge{2 * time.Second, 2}, []reply{{9, true}, silent, {5, false}, {}}, []int{0, 2, 9}, 14, "c"},
		"the context's end stops the rest":       {Hedge{}, []reply{silent, {}}, []int{0}, 60, context.DeadlineExceeded.Error()},
		"the first few are asked, and the last":  {hedged, append(slices.Repeat([]reply{failsAtOnce}, maxAsked-1), reply{}, failsAtOnce), make([]int, maxAsked), 0, "i failed"},
		"silent peers do not hide a shunned one": {hedged, append(slices.Repeat([]reply{silent}, maxAsked), reply{}), []int{0, 2, 4, 6, 8, 10, 12, 14}, 14, "i"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				start := time.Now()
				elapsed := func() int { return int(time.Since(start).Seconds()) }
				var mu sync.Mutex
				var askedAt []int
				order := ids("abcdefghi"[:len(c.replies)])
				outcome, err := Ask(ctx, order, c.hedge, func(ctx context.Context, peer network.PeerID) (string, error) {
					mu.Lock()
					askedAt = append(askedAt, elapsed())
					mu.Unlock()
					r := c.replies[peer[0]-'a']
					select {
					case <-ctx.Done():
						return "", ctx.Err()
					case <-time.After(time.Duration(r.seconds) * time.Second):
					}
					if r.fails {
						return "", errors.New(string(peer) + " failed")
					}
					return string(peer), nil
				})
				if err != nil {
					outcome = err.Error()
				}
				require.Equal(t, c.outcome, outcome)
				require.Equal(t, c.askedAt, askedAt)
				require.Equal(t, c.endsAt, elapsed())
			})
		})
	}
}

func TestNoRequestOutlastsAsk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loserReturned bool
		_, err := Ask(t.Context(), ids("ab"), Hedge{After: time.Second}, func(ctx context.Context, peer network.PeerID) (int, error) {
			if peer == "a" {
				<-ctx.Done()
				time.Sleep(time.Second)
				loserReturned = true
			}
			return 0, ctx.Err()
		})
		require.NoError(t, err)
		require.True(t, loserReturned)
	})
}

func TestAskKeepsEveryFailure(t *testing.T) {
	errs := map[network.PeerID]error{"a": errors.New("busy"), "b": errors.New("pruned")}
	_, err := Ask(t.Context(), ids("ab"), Hedge{}, func(_ context.Context, peer network.PeerID) (int, error) { return 0, errs[peer] })
	require.Equal(t, Failures{errs["a"], errs["b"]}, err)
	require.ErrorIs(t, err, errs["a"])
}

// ids returns a peer for each letter.
func ids(letters string) (peers []network.PeerID) {
	for _, letter := range letters {
		peers = append(peers, network.PeerID(letter))
	}
	return peers
}
