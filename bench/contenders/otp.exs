# One measurement of Erlang/OTP, printed as JSON: elixir otp.exs WORKLOAD SIZE

defmodule Child do
  @behaviour :gen_server
  def start_link(arg), do: :gen_server.start_link(__MODULE__, arg, [])

  def init({starts, waiter, total}) do
    if :atomics.add_get(starts, 1, 1) == total, do: send(waiter, :all_started)
    {:ok, nil}
  end

  def init(n), do: {:ok, n}
  def handle_call(message, _from, state), do: {:reply, message, state}
  # The cheapest abnormal exit there is: no exception, and no crash report to build.
  def handle_cast(:crash, state), do: {:stop, {:shutdown, :boom}, state}
end

defmodule Bench do
  # simple_one_for_one, as Elixir 1.14's DynamicSupervisor takes quadratic time to stop.
  def init(intensity) do
    flags = %{strategy: :simple_one_for_one, intensity: intensity, period: 5}
    {:ok, {flags, [%{id: Child, start: {Child, :start_link, []}}]}}
  end

  def idle(count) do
    sup = supervisor(3)
    {starting, pids} = :timer.tc(fn -> fill(sup, count, & &1) end)
    {stopping, :ok} = :timer.tc(fn -> :gen_server.stop(sup) end)
    ^count = Enum.count(pids, &(not Process.alive?(&1)))
    [time: (starting + stopping) / count]
  end

  def memory(count) do
    sup = supervisor(3)
    before = used()
    fill(sup, count, & &1)
    bytes = (used() - before) / count
    ^count = :supervisor.count_children(sup)[:active]
    :gen_server.stop(sup)
    [bytes: bytes]
  end

  # A restart costs more for each restart in the window, so OTP gets a supervisor for every 100 children.
  def restart(count) do
    sups = for _ <- 1..max(1, div(count, 100)), do: supervisor(100)
    count = 100 * length(sups)
    arg = {:atomics.new(1, []), self(), 2 * count}
    pids = Enum.flat_map(sups, &fill(&1, 100, fn _ -> arg end))

    {time, :ok} =
      :timer.tc(fn ->
        Enum.each(pids, &:gen_server.cast(&1, :crash))
        receive do: (:all_started -> :ok)
      end)

    ^count = sups |> Enum.map(&:supervisor.count_children(&1)[:active]) |> Enum.sum()
    Enum.each(sups, &:gen_server.stop/1)
    [time: time / count]
  end

  def call(count) do
    {:ok, pid} = Child.start_link(0)
    {time, :ok} = :timer.tc(fn -> Enum.each(1..count, fn n -> ^n = :gen_server.call(pid, n) end) end)
    [time: time / count]
  end

  def agent(count) do
    {:ok, pid} = Agent.start_link(fn -> 0 end)
    {time, :ok} = :timer.tc(fn -> Enum.each(1..count, fn _ -> Agent.update(pid, &(&1 + 1)) end) end)
    ^count = Agent.get(pid, & &1)
    [time: time / count]
  end

  defp supervisor(intensity) do
    {:ok, sup} = :supervisor.start_link(__MODULE__, intensity)
    sup
  end

  defp fill(sup, count, arg) do
    for n <- 1..count do
      {:ok, pid} = :supervisor.start_child(sup, [arg.(n)])
      pid
    end
  end

  defp used do
    Enum.each(Process.list(), &:erlang.garbage_collect/1)
    :erlang.memory(:processes_used)
  end
end

:logger.set_primary_config(:level, :none)
[workload, size] = System.argv()
measure = &apply(Bench, String.to_existing_atom(workload), [&1])
measure.(min(String.to_integer(size), 20_000))
IO.puts("{#{Enum.map_join(measure.(String.to_integer(size)), ",", fn {key, value} -> ~s("#{key}":#{value}) end)}}")
