// Shardmint runs an ABCI application on several shards at once. `shardmint --help` lists its commands.
package main

import (
	"context"
	"os"

	"github.com/shardmint/shardmint/internal/tools/cli"
)

func main() {
	os.Exit(cli.Run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
