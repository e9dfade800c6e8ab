package mainthread

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/mainthread/internal/headertest"
)

func TestDeprecatedNamesStillWork(t *testing.T) {
	t.Parallel()
	chain, branches := headertest.NewChain(1, 4, time.Now())
	all := branches[0].Grow(10)
	source := prepare(t, chain).preload(all).start()
	light := prepareLight(t, chain, pointer(all[9]), nil, source.addr()).start()
	require.NoError(t, light.await(0))

	header, err := light.Headers().Recall(t.Context(), 0, 7)
	require.NoError(t, err)
	require.Equal(t, all[6].Hash(), header.Hash())
	committee, err := light.Headers().RecallCommittee(t.Context(), 0, 5)
	require.NoError(t, err)
	require.Equal(t, all[4].Committee, committee.Hash())
	header, err = Recalling.Header(light.Headers().Recalling(t.Context()), 0, 3)
	require.NoError(t, err)
	require.Equal(t, all[2].Hash(), header.Hash())

	held := hold(source, 0)
	source.Release(0)
	require.True(t, held.stopped.Load())
}
