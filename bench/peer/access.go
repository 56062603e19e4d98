package main

import (
	"context"
	"time"

	"github.com/onflow/flow/protobuf/go/flow/access"
	"github.com/onflow/flow/protobuf/go/flow/entities"
	"github.com/onflow/flow/protobuf/go/flow/executiondata"
	"google.golang.org/protobuf/types/known/timestamppb"
)

const (
	chainID     = "flow-benchnet"
	placeholder = "failed"
)

// These only give replies a real one's size.
var (
	signature = make([]byte, 97)
	payload   = make([]byte, 150)
)

// accessNode keeps no texts, as one that has lost its Execution nodes.
type accessNode struct {
	access.UnimplementedAccessAPIServer
	chain *chain
	delay time.Duration
}

func (n *accessNode) GetNodeVersionInfo(context.Context, *access.GetNodeVersionInfoRequest) (*access.GetNodeVersionInfoResponse, error) {
	root := n.chain.blocks[0]
	info := &entities.NodeVersionInfo{SporkId: root.ID[:], SporkRootBlockHeight: root.Height, NodeRootBlockHeight: root.Height}
	return &access.GetNodeVersionInfoResponse{Info: info}, nil
}

func (n *accessNode) GetNetworkParameters(context.Context, *access.GetNetworkParametersRequest) (*access.GetNetworkParametersResponse, error) {
	return &access.GetNetworkParametersResponse{ChainId: chainID}, nil
}

func (n *accessNode) GetLatestBlockHeader(context.Context, *access.GetLatestBlockHeaderRequest) (*access.BlockHeaderResponse, error) {
	sealed, _ := n.chain.watch()
	return n.headerReply(sealed[len(sealed)-1], nil)
}

func (n *accessNode) GetBlockHeaderByID(_ context.Context, request *access.GetBlockHeaderByIDRequest) (*access.BlockHeaderResponse, error) {
	return n.headerReply(n.chain.blockByID(request.Id))
}

func (n *accessNode) GetBlockHeaderByHeight(_ context.Context, request *access.GetBlockHeaderByHeightRequest) (*access.BlockHeaderResponse, error) {
	return n.headerReply(n.chain.blockAt(request.Height))
}

func (n *accessNode) SubscribeBlockHeadersFromStartHeight(request *access.SubscribeBlockHeadersFromStartHeightRequest, stream access.AccessAPI_SubscribeBlockHeadersFromStartHeightServer) error {
	if _, err := n.chain.blockAt(request.StartBlockHeight); err != nil {
		return err
	}
	time.Sleep(n.delay)
	for next := int(request.StartBlockHeight - n.chain.rootHeight()); ; {
		sealed, growth := n.chain.watch()
		for ; next < len(sealed); next++ {
			if err := stream.Send(&access.SubscribeBlockHeadersResponse{Header: n.headerOf(sealed[next])}); err != nil {
				return err
			}
		}
		select {
		case <-growth:
		case <-stream.Context().Done():
			return stream.Context().Err()
		}
	}
}

func (n *accessNode) GetTransactionResultByIndex(_ context.Context, request *access.GetTransactionByIndexRequest) (*access.TransactionResultResponse, error) {
	b, err := n.chain.blockByID(request.BlockId)
	if err != nil {
		return nil, err
	}
	return resultAt(b, request.Index), nil
}

func (n *accessNode) GetTransactionResultsByBlockID(_ context.Context, request *access.GetTransactionsByBlockIDRequest) (*access.TransactionResultsResponse, error) {
	b, err := n.chain.blockByID(request.BlockId)
	if err != nil {
		return nil, err
	}
	reply := &access.TransactionResultsResponse{}
	for index := range b.transactionCount() {
		reply.TransactionResults = append(reply.TransactionResults, resultAt(b, index))
	}
	return reply, nil
}

func resultAt(b *block, index uint32) *access.TransactionResultResponse {
	id, text := b.transactionAt(index)
	result := &access.TransactionResultResponse{
		Status: entities.TransactionStatus_SEALED, BlockId: b.ID[:], BlockHeight: b.Height, TransactionId: id, CollectionId: b.ID[:],
	}
	if text != "" {
		result.StatusCode, result.ErrorMessage = 1, placeholder
	}
	for position := range uint32(2) {
		result.Events = append(result.Events, &entities.Event{
			Type: "A.0000000000000001.Fees.Deducted", TransactionId: id, TransactionIndex: index, EventIndex: position, Payload: payload,
		})
	}
	return result
}

func (n *accessNode) headerReply(b *block, err error) (*access.BlockHeaderResponse, error) {
	if err != nil {
		return nil, err
	}
	return &access.BlockHeaderResponse{Block: n.headerOf(b), BlockStatus: entities.BlockStatus_BLOCK_SEALED}, nil
}

func (n *accessNode) headerOf(b *block) *entities.BlockHeader {
	parent := n.chain.blocks[max(1, b.Height-n.chain.rootHeight())-1]
	return &entities.BlockHeader{
		Id: b.ID[:], ParentId: parent.ID[:], Height: b.Height, Timestamp: timestamppb.New(time.UnixMilli(b.TimeMs)), ChainId: chainID,
		PayloadHash: b.ID[:], View: b.Height, ParentVoterSigData: signature, ProposerId: b.ID[:], ProposerSigData: signature,
	}
}

type executionDataNode struct {
	executiondata.UnimplementedExecutionDataAPIServer
	chain *chain
}

func (n *executionDataNode) GetExecutionDataByBlockID(_ context.Context, request *executiondata.GetExecutionDataByBlockIDRequest) (*executiondata.GetExecutionDataByBlockIDResponse, error) {
	b, err := n.chain.blockByID(request.BlockId)
	if err != nil {
		return nil, err
	}
	chunk := &entities.ChunkExecutionData{}
	for index := range b.transactionCount() {
		id, text := b.transactionAt(index)
		chunk.TransactionResults = append(chunk.TransactionResults, &entities.ExecutionDataTransactionResult{TransactionId: id, Failed: text != ""})
	}
	data := &entities.BlockExecutionData{BlockId: b.ID[:], ChunkExecutionData: []*entities.ChunkExecutionData{chunk}}
	return &executiondata.GetExecutionDataByBlockIDResponse{BlockExecutionData: data}, nil
}
