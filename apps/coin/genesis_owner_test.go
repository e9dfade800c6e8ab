package coin

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func TestInitChainNamesAnotherApplicationsState(t *testing.T) {
	app, err := Open(t.TempDir())
	require.NoError(t, err)
	defer func() { require.NoError(t, app.Close()) }()
	initChain := func(state string) error {
		_, err := app.InitChain(t.Context(), &abci.RequestInitChain{ChainId: "c", AppStateBytes: []byte(state)})
		return err
	}
	err = initChain(`{"auth": {}, "bank": {}}`)
	require.ErrorIs(t, err, ErrOtherApplication)
	require.ErrorContains(t, err, "--app")
	require.ErrorContains(t, initChain(`{"acounts": []}`), `the nearest valid name is "accounts"`)
	require.NoError(t, initChain(`{}`))
}
