package cli

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/base/version"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Long:    "Print the version. With --json, also the toolchain and the formats that peers must share.",
		Example: "  shardmint version",
		Args:    takes(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			build := struct {
				Version      string `json:"version"`
				Go           string `json:"go"`
				Platform     string `json:"platform"`
				BlockFormat  int    `json:"block_format"`
				PeerProtocol int    `json:"peer_protocol"`
			}{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH, wire.Format, network.ProtocolVersion}
			return report(cmd, build, func(p *page) { p.row(build.Version) })
		},
	}
	addJSONFlag(cmd)
	return cmd
}
