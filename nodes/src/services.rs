//! Services. A request waits for the node's worker, and is answered on its thread between two messages.

use std::sync::mpsc::{self, Receiver, Sender};

use anyhow::Result;
use futures::StreamExt;
use r2r::std_srvs::srv::Trigger;
use r2r::{QosProfile, WrappedServiceTypeSupport};

type Call<W> = Box<dyn FnOnce(&mut W) -> Result<()> + Send>;

pub struct Services<W> {
    sender: Sender<Call<W>>,
    calls: Receiver<Call<W>>,
}

impl<W> Default for Services<W> {
    fn default() -> Self {
        let (sender, calls) = mpsc::channel();
        Self { sender, calls }
    }
}

/// The `success` and `message` of a response.
pub fn outcome(result: Result<String>) -> (bool, String) {
    (result.is_ok(), result.unwrap_or_else(|error| format!("{error:#}")).replace('\0', ""))
}

impl<W: 'static> Services<W> {
    pub fn offer<S: WrappedServiceTypeSupport + 'static>(
        &self,
        node: &mut r2r::Node,
        name: &str,
        answer: impl Fn(&mut W, &S::Request) -> S::Response + Copy + Send + 'static,
    ) -> Result<()> {
        let (mut requests, sender) =
            (node.create_service::<S>(name, QosProfile::services_default())?, self.sender.clone());
        tokio::spawn(async move {
            while let Some(request) = requests.next().await {
                _ = sender.send(Box::new(move |worker| {
                    let response = answer(worker, &request.message);
                    Ok(request.respond(response)?)
                }));
            }
        });
        Ok(())
    }

    pub fn offer_trigger(&self, node: &mut r2r::Node, name: &str, act: fn(&mut W) -> Result<String>) -> Result<()> {
        self.offer::<Trigger::Service>(node, name, move |worker, _| {
            let (success, message) = outcome(act(worker));
            Trigger::Response { success, message }
        })
    }

    pub(crate) fn answer_waiting(&self, worker: &mut W) -> Result<()> {
        self.calls.try_iter().try_for_each(|call| call(worker))
    }
}
