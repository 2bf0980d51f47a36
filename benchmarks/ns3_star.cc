// Plays a star on ns-3's LrWpanMac, with unslotted CSMA-CA and acknowledgements, for
// benchmarks/csma.py.
//
//     ns3_star SEED SECONDS PACKETS_A_SECOND SENDERS FRAME_BYTES TRIES QUEUE < paths
//
// Each line of input is a path: "radio radio loss_db". The gateway is the radio after the last
// sender, and radios without a path cannot hear each other. The output is the processor's seconds,
// then the packets offered, those delivered, the frames sent, and the packets that were given up
// because the channel stayed busy.

#include <ns3/constant-position-mobility-model.h>
#include <ns3/lr-wpan-csmaca.h>
#include <ns3/lr-wpan-net-device.h>
#include <ns3/node.h>
#include <ns3/packet.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/random-variable-stream.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>
#include <ns3/single-model-spectrum-channel.h>

#include <ctime>
#include <iostream>
#include <string>
#include <unordered_set>
#include <vector>

using namespace ns3;

namespace
{

const uint16_t PAN = 1;
const uint32_t MAC_BYTES = 11; // the header, with short addresses in one PAN, and the checksum
const double NO_PATH_DB = 300;

struct Star
{
    double seconds;
    double meanGap; // between one sender's packets
    uint32_t frameBytes;
    Mac16Address gateway;
    Ptr<ExponentialRandomVariable> gaps = CreateObject<ExponentialRandomVariable>();
    std::unordered_set<uint64_t> delivered; // a set, since a lost acknowledgement brings a duplicate
    long offered = 0;
    long sent = 0;
    long givenUp = 0;

    void AwaitPacket(Ptr<LrWpanMac> mac)
    {
        const Time gap = Seconds(gaps->GetValue(meanGap, 0));
        if (Simulator::Now() + gap < Seconds(seconds))
        {
            Simulator::Schedule(gap, &Star::Offer, this, mac);
        }
    }

    void Offer(Ptr<LrWpanMac> mac)
    {
        McpsDataRequestParams request;
        request.m_dstPanId = PAN;
        request.m_dstAddr = gateway;
        request.m_txOptions = TX_OPTION_ACK;
        ++offered;
        mac->McpsDataRequest(request, Create<Packet>(frameBytes - MAC_BYTES));
        AwaitPacket(mac);
    }

    void Send(Ptr<const Packet> frame)
    {
        NS_ABORT_MSG_IF(frame->GetSize() != frameBytes, "a frame has " << frame->GetSize());
        ++sent;
    }

    void Confirm(McpsDataConfirmParams outcome)
    {
        givenUp += outcome.m_status == IEEE_802_15_4_CHANNEL_ACCESS_FAILURE;
    }

    void Receive(McpsDataIndicationParams, Ptr<Packet> packet)
    {
        delivered.insert(packet->GetUid());
    }
};

Ptr<LrWpanNetDevice>
MakeDevice(Ptr<SpectrumChannel> air)
{
    auto device = CreateObject<LrWpanNetDevice>();
    device->SetChannel(air);
    CreateObject<Node>()->AddDevice(device);
    device->GetPhy()->SetMobility(CreateObject<ConstantPositionMobilityModel>());
    device->GetCsmaCa()->SetUnSlottedCsmaCa();
    device->GetMac()->SetPanId(PAN);
    device->GetMac()->SetShortAddress(Mac16Address::Allocate());
    return device;
}

} // namespace

int
main(int argc, char** argv)
{
    if (argc != 8)
    {
        std::cerr << "usage: ns3_star SEED SECONDS PACKETS_A_SECOND SENDERS FRAME_BYTES TRIES QUEUE\n";
        return 2;
    }
    RngSeedManager::SetRun(std::stoul(argv[1]));
    const size_t senders = std::stoul(argv[4]);
    Star star;
    star.seconds = std::stod(argv[2]);
    star.meanGap = senders / std::stod(argv[3]);
    star.frameBytes = std::stoul(argv[5]);

    auto loss = CreateObject<MatrixPropagationLossModel>();
    loss->SetDefaultLoss(NO_PATH_DB);
    auto air = CreateObject<SingleModelSpectrumChannel>();
    air->AddPropagationLossModel(loss);

    std::vector<Ptr<LrWpanNetDevice>> devices;
    while (devices.size() <= senders)
    {
        devices.push_back(MakeDevice(air));
    }
    size_t one, other;
    for (double decibels; std::cin >> one >> other >> decibels;)
    {
        loss->SetLoss(devices.at(one)->GetPhy()->GetMobility(),
                      devices.at(other)->GetPhy()->GetMobility(),
                      decibels);
    }

    auto gateway = devices.back()->GetMac();
    gateway->SetMcpsDataIndicationCallback(MakeCallback(&Star::Receive, &star));
    star.gateway = gateway->GetShortAddress();
    devices.pop_back();
    for (const auto& device : devices)
    {
        auto mac = device->GetMac();
        mac->SetMacMaxFrameRetries(std::stoul(argv[6]) - 1);
        mac->SetTxQMaxSize(std::stoul(argv[7]));
        mac->SetMcpsDataConfirmCallback(MakeCallback(&Star::Confirm, &star));
        device->GetPhy()->TraceConnectWithoutContext("PhyTxBegin", MakeCallback(&Star::Send, &star));
        star.AwaitPacket(mac);
    }

    const std::clock_t started = std::clock();
    Simulator::Run();
    const double took = double(std::clock() - started) / CLOCKS_PER_SEC;

    std::cout << took << " " << star.offered << " " << star.delivered.size() << " " << star.sent
              << " " << star.givenUp << "\n";
    Simulator::Destroy();
}
