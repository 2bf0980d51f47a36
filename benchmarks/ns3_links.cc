// Plays slotted 802.15.4 links on ns-3's LrWpanPhy, with no MAC, for benchmarks/ns3.py.
//
//     ns3_links SEED SLOTS PACKET_BYTES REFERENCE_LOSS_DB EXPONENT < senders
//
// Each line of input is a sender at 0 dBm: "channel x y", then its receiver's "x y" if it has one.
// The output is the seconds that the slots took, then the packets that each receiver got.

#include <ns3/constant-position-mobility-model.h>
#include <ns3/lr-wpan-error-model.h>
#include <ns3/lr-wpan-phy.h>
#include <ns3/packet.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>
#include <ns3/single-model-spectrum-channel.h>

#include <chrono>
#include <deque>
#include <iostream>
#include <sstream>
#include <string>

using namespace ns3;

namespace
{

const int SLOT_MS = 10;

struct Link
{
    Ptr<LrWpanPhy> sender;
    Ptr<LrWpanPhy> receiver;
    uint64_t packetOnAir = 0;
    long delivered = 0;

    void Send(uint32_t bytes)
    {
        auto packet = Create<Packet>(bytes);
        packetOnAir = packet->GetUid();
        sender->PdDataRequest(bytes, packet);
    }

    // With no MAC to filter by address, a neighbour's packet arrives here too.
    void Receive(uint32_t, Ptr<Packet> packet, uint8_t)
    {
        delivered += packet->GetUid() == packetOnAir;
    }
};

Ptr<LrWpanPhy>
MakeRadio(Ptr<SpectrumChannel> air, int channel, double x, double y, LrWpanPhyEnumeration state)
{
    auto place = CreateObject<ConstantPositionMobilityModel>();
    place->SetPosition(Vector(x, y, 0));
    auto radio = CreateObject<LrWpanPhy>();
    radio->SetMobility(place);
    radio->SetErrorModel(CreateObject<LrWpanErrorModel>());
    radio->SetChannel(air);
    air->AddRx(radio); // senders too, as ns-3's own LrWpanNetDevice does

    LrWpanPhyPibAttributes settings{};
    settings.phyCurrentChannel = channel;
    radio->PlmeSetAttributeRequest(phyCurrentChannel, &settings);
    radio->PlmeSetTRXStateRequest(state);
    return radio;
}

// A receiver locks on to the first packet that it hears. The air has no delay, so that is the
// first link's, and all the others overlap it from its first bit to its last.
void
PlaySlot(std::deque<Link>* links, uint32_t bytes, long slotsLeft)
{
    for (auto& link : *links)
    {
        link.Send(bytes);
    }
    if (slotsLeft > 1)
    {
        Simulator::Schedule(MilliSeconds(SLOT_MS), &PlaySlot, links, bytes, slotsLeft - 1);
    }
}

} // namespace

int
main(int argc, char** argv)
{
    if (argc != 6)
    {
        std::cerr << "usage: ns3_links SEED SLOTS PACKET_BYTES REFERENCE_LOSS_DB EXPONENT\n";
        return 2;
    }
    RngSeedManager::SetRun(std::stoul(argv[1]));
    const long slots = std::stol(argv[2]);
    const uint32_t bytes = std::stoul(argv[3]);

    auto loss = CreateObject<LogDistancePropagationLossModel>();
    loss->SetReference(1, std::stod(argv[4]));
    loss->SetPathLossExponent(std::stod(argv[5]));
    auto air = CreateObject<SingleModelSpectrumChannel>();
    air->AddPropagationLossModel(loss);

    std::deque<Link> links; // callbacks point into it, and a vector would move them
    for (std::string line; std::getline(std::cin, line);)
    {
        std::istringstream fields(line);
        int channel;
        double x, y;
        if (!(fields >> channel >> x >> y))
        {
            std::cerr << "not a sender: " << line << "\n";
            return 2;
        }
        Link& link = links.emplace_back();
        link.sender = MakeRadio(air, channel, x, y, IEEE_802_15_4_PHY_TX_ON);
        if (fields >> x >> y)
        {
            link.receiver = MakeRadio(air, channel, x, y, IEEE_802_15_4_PHY_RX_ON);
            link.receiver->SetPdDataIndicationCallback(MakeCallback(&Link::Receive, &link));
        }
    }

    // The radios take a moment to switch on, so the first slot is left to that.
    Simulator::Schedule(MilliSeconds(SLOT_MS), &PlaySlot, &links, bytes, slots);
    const auto started = std::chrono::steady_clock::now();
    Simulator::Run();
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - started;

    std::cout << took.count() << "\n";
    for (const auto& link : links)
    {
        if (link.receiver)
        {
            std::cout << link.delivered << "\n";
        }
    }
    Simulator::Destroy();
}
