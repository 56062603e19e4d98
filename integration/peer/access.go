package main

import (
	"context"
	"encoding/json"

	"github.com/onflow/flow/protobuf/go/flow/access"
	"github.com/onflow/flow/protobuf/go/flow/entities"
	"github.com/onflow/flow/protobuf/go/flow/executiondata"
	legacy "github.com/onflow/flow/protobuf/go/flow/legacy/access"
	"google.golang.org/grpc"
)

type accessOptions struct {
	nodeOptions
	ChainID string
	SporkID identifier
	// The protocol state, as JSON.
	Snapshot string
	// The Execution nodes that have a receipt for every block.
	Executors []identifier
	// Takes the place of every failure's text.
	Placeholder *string
	// Like a node that has lost its Execution nodes and keeps no results itself.
	WithoutResults bool
}

func runAccessNode(in *json.Decoder, out *json.Encoder) error {
	var options accessOptions
	if err := in.Decode(&options); err != nil {
		return err
	}
	return serveNode(options.nodeOptions, func(server *grpc.Server, chain *chain) {
		node := &accessNode{chain: chain, options: options}
		access.RegisterAccessAPIServer(server, node)
		legacy.RegisterAccessAPIServer(server, &legacyAccessNode{current: node})
		executiondata.RegisterExecutionDataAPIServer(server, &executionDataNode{chain: chain})
	}, in, out)
}

type accessNode struct {
	access.UnimplementedAccessAPIServer
	chain   *chain
	options accessOptions
}

func (n *accessNode) Ping(context.Context, *access.PingRequest) (*access.PingResponse, error) {
	return &access.PingResponse{}, nil
}

func (n *accessNode) GetNodeVersionInfo(context.Context, *access.GetNodeVersionInfoRequest) (*access.GetNodeVersionInfoResponse, error) {
	info := filled(&entities.NodeVersionInfo{})
	info.SporkId = n.options.SporkID
	info.SporkRootBlockHeight, info.NodeRootBlockHeight = n.chain.root().Height, n.chain.root().Height
	return &access.GetNodeVersionInfoResponse{Info: info}, nil
}

func (n *accessNode) GetNetworkParameters(context.Context, *access.GetNetworkParametersRequest) (*access.GetNetworkParametersResponse, error) {
	return &access.GetNetworkParametersResponse{ChainId: n.options.ChainID}, nil
}

func (n *accessNode) GetLatestProtocolStateSnapshot(context.Context, *access.GetLatestProtocolStateSnapshotRequest) (*access.ProtocolStateSnapshotResponse, error) {
	reply := filled(&access.ProtocolStateSnapshotResponse{})
	reply.SerializedSnapshot = []byte(n.options.Snapshot)
	return reply, nil
}

func (n *accessNode) GetExecutionReceiptsByBlockID(_ context.Context, request *access.GetExecutionReceiptsByBlockIDRequest) (*access.ExecutionReceiptsResponse, error) {
	if _, err := n.chain.blockByID(request.BlockId); err != nil {
		return nil, err
	}
	reply := filled(&access.ExecutionReceiptsResponse{})
	reply.Receipts = mapped(n.options.Executors, func(executor identifier) *entities.ExecutionReceipt {
		receipt := filled(&entities.ExecutionReceipt{})
		receipt.Meta.ExecutorId = executor
		return receipt
	})
	return reply, nil
}
